#pragma once

#include <cstdint>
#include <string>

namespace evenkeel::config {

enum class Balance : std::uint8_t { least_conn, round_robin, first, random, hash };

struct HashKey {
    enum class Source : std::uint8_t { client_ip, path, header, cookie, query, capture };

    Source source{};
    std::string name;

    /// Of a capture, whose name is one digit.
    std::size_t group() const { return static_cast<std::size_t>(name.at(0) - '0'); }

    bool operator==(const HashKey&) const = default;
};

}  // namespace evenkeel::config
