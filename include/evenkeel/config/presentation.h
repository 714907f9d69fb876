#pragma once

#include <cstdint>
#include <map>
#include <optional>
#include <string>
#include <vector>

#include "evenkeel/base/shared.h"

namespace evenkeel::config {

/// A file that is the body of a response. It is read with the config.
struct Page {
    std::string path;
    Shared<std::string> contents;
    std::string_view content_type;  ///< A constant.
    bool has_placeholders = false;

    bool operator==(const Page&) const = default;
};

struct ErrorPage {
    Page file;
    std::optional<int> status;

    bool operator==(const ErrorPage&) const = default;
};

/// By a status, such as "502", or by a class, such as "5xx".
using ErrorPages = std::map<std::string, ErrorPage>;

enum class Encoding : std::uint8_t { zstd, brotli, gzip };

struct Compression {
    bool enabled = true;
    std::vector<std::string> types;  ///< In lower case. Each may have one "*".
    std::int64_t min_bytes = 0;
    std::vector<Encoding> encodings;  ///< In order of preference.

    bool operator==(const Compression&) const = default;
};

/// What a listener or a route does to the bodies of responses. A route's settings go before its listener's.
struct Presentation {
    Shared<ErrorPages> error_pages;
    std::optional<bool> intercept_errors;
    Shared<Compression> compress;

    bool operator==(const Presentation&) const = default;
};

}  // namespace evenkeel::config
