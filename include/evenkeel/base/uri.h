#pragma once

#include <string>
#include <string_view>
#include <utility>

namespace evenkeel {

/// A request target without its query.
inline std::string_view path_of(std::string_view target) {
    return target.substr(0, target.find_first_of("?#"));
}

/// Without its "?".
std::string_view query_of(std::string_view target);

/// Takes the next `name=value` off the front of a query, and decodes both as a form's.
std::pair<std::string, std::string> take_parameter(std::string_view& query);

/// Whether any server could take a part of the path for "." or "..". Some end a segment at a backslash, and
/// some ignore what follows a semicolon.
bool has_dot_segment(std::string_view path);

/// The path as the laxest of those servers read it, decoded. Dot segments stay.
std::string lax_path(std::string_view path);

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

/// A `part` of `normal`, which is the normalised `path`, as the client spelt it. Where the two do not line
/// up, it is escaped anew.
std::string spelling_of(std::string_view part, std::string_view normal, std::string_view path);

/// Escapes the bytes that a URL may not have, and those in `also`.
std::string percent_encoded(std::string_view text, std::string_view also = {});

/// A "%" without two hex digits stays as it is.
std::string percent_decoded(std::string_view text);

/// Without its port or final dot. Its letter case stays.
std::string_view host_of(std::string_view authority);

}  // namespace evenkeel
