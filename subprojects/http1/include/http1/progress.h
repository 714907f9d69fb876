#pragma once

#include <cstddef>
#include <cstdint>
#include <string_view>

namespace http1 {

enum class Status : std::uint8_t {
    complete,
    incomplete,  ///< Offer what was not consumed again, with more after it.
    malformed,
    start_line_too_long,
    fields_too_large,
};

struct Progress {
    Status status = Status::incomplete;
    std::size_t consumed = 0;
    std::string_view problem = {};  ///< For a refusal, a constant that says why.

    bool refused() const { return status != Status::complete && status != Status::incomplete; }
};

}  // namespace http1
