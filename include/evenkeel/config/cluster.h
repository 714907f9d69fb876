#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <vector>

#include "evenkeel/base/time.h"
#include "evenkeel/config/file.h"
#include "evenkeel/config/references.h"
#include "evenkeel/config/url.h"

namespace evenkeel::config {

enum class Policy : std::uint8_t { local, any, quorum };

struct Cluster {
    std::vector<Url> nats;
    std::optional<File> credentials_file;
    std::optional<File> ca;
    std::optional<File> cert;
    std::optional<File> key;
    bool watch = true;
    std::string name;
    std::string node;
    Policy policy{};
    int quorum_percent = 0;
    std::optional<int> replicas;
    Duration heartbeat{};
    References references = {};

    bool operator==(const Cluster&) const = default;
};

}  // namespace evenkeel::config
