#pragma once

#include <string>
#include <string_view>

namespace evenkeel::config {

/// UPSTREAM@BACKEND, where BACKEND is a configured name or one of its addresses.
struct BackendId {
    std::string upstream;
    std::string backend;

    /// Without an "@", the whole ID is the upstream.
    static BackendId split(std::string_view id) {
        const std::size_t at = id.find('@');
        if (at == std::string_view::npos) return {std::string(id), {}};
        return {std::string(id.substr(0, at)), std::string(id.substr(at + 1))};
    }
};

inline std::string id_of(std::string_view upstream, std::string_view backend) {
    return std::string(upstream).append("@").append(backend);
}

}  // namespace evenkeel::config
