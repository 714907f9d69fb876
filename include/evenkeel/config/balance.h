#pragma once

#include <cstdint>
#include <string>

namespace evenkeel::config {

enum class Balance : std::uint8_t { least_conn, round_robin, first, random, hash };

struct HashKey {
    enum class Source : std::uint8_t { client_ip, path, header, cookie };

    Source source{};
    std::string name;

    bool operator==(const HashKey&) const = default;
};

}  // namespace evenkeel::config
