#pragma once

#include <optional>

#include "evenkeel/config/file.h"
#include "evenkeel/config/protocols.h"
#include "evenkeel/config/references.h"
#include "evenkeel/config/url.h"

namespace evenkeel::config {

struct Webhook {
    Url url;
    Headers headers;
    std::optional<File> ca;
    References references = {};

    bool operator==(const Webhook&) const = default;
};

}  // namespace evenkeel::config
