#pragma once

#include <string>

#include "evenkeel/base/time.h"

namespace evenkeel::cli {

/// One of the API's, to the second.
WallTime parse_timestamp(const std::string& text);

/// For people: "45s", "3h20m", "12d".
std::string roughly(Duration span);

}  // namespace evenkeel::cli
