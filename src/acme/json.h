#pragma once

#include <nlohmann/json.hpp>

#include <string>
#include <string_view>

namespace evenkeel::acme {

using Json = nlohmann::json;

inline Json parse_json(std::string_view text) {
    return Json::parse(text, nullptr, false);
}

/// Null if `object` has no such member, or is no object.
inline const Json& member(const Json& object, const char* name) {
    static const Json null;
    const auto found = object.find(name);
    return found != object.end() ? *found : null;
}

inline std::string text_of(const Json& value) {
    return value.is_string() ? value.get<std::string>() : "";
}

inline std::string text_at(const Json& object, const char* name) {
    return text_of(member(object, name));
}

}  // namespace evenkeel::acme
