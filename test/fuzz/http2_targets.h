#pragma once

#include <string_view>

namespace evenkeel::fuzz {

/// A client's frames, after its preface and first SETTINGS, to a server that echoes each request.
void frames(std::string_view input);
/// Lines of "name value". An empty line ends a head, and "=N" limits the table.
void hpack(std::string_view input);

}  // namespace evenkeel::fuzz
