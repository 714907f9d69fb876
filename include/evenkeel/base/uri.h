#pragma once

#include <string>
#include <string_view>

namespace evenkeel {

/// A request target without its query.
inline std::string_view path_of(std::string_view target) {
    return target.substr(0, target.find_first_of("?#"));
}

/// Whether a server that takes "#" for a part of the path could end up outside `path_of(target)`.
bool may_climb_after_fragment(std::string_view target);

/// With escapes decoded once, and then dot segments and doubled slashes resolved. It begins with a slash. A
/// path that is so already is returned as it is; any other lives in `storage`.
std::string_view normalised_path(std::string_view path, std::string& storage);

/// Whether `prefix` is whole segments at the start of `path`. A final slash of `prefix` does not count.
bool has_prefix(std::string_view path, std::string_view prefix);

/// What is left of a target whose normalised path has `prefix`. It is spelt as the client did, unless that
/// would give it another meaning.
std::string without_prefix(std::string_view target, std::string_view prefix);

/// Escapes the bytes that a URL may not have, and those in `also`.
std::string percent_encoded(std::string_view text, std::string_view also = {});

/// A "%" without two hex digits stays as it is.
std::string percent_decoded(std::string_view text);

/// Without its port or final dot. Its letter case stays.
std::string_view host_of(std::string_view authority);

}  // namespace evenkeel
