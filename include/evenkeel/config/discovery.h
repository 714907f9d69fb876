#pragma once

#include <optional>
#include <string>
#include <vector>

#include "evenkeel/base/address.h"
#include "evenkeel/base/time.h"
#include "evenkeel/config/file.h"
#include "evenkeel/config/protocols.h"
#include "evenkeel/config/references.h"
#include "evenkeel/config/url.h"

namespace evenkeel::config {

/// Where an upstream gets backends beside those of the config file.
struct Discovery {
    std::optional<std::string> file;  ///< At most one of `file` and `url` is set.
    std::optional<Url> url;
    Duration interval{};
    Headers headers;
    std::optional<File> ca;
    bool api = false;
    std::optional<std::vector<Cidr>> allow;
    References references = {};

    bool operator==(const Discovery&) const = default;
};

}  // namespace evenkeel::config
