#include "patterns.h"

#include <fnmatch.h>

#include "evenkeel/config/backend_id.h"

namespace evenkeel::cli {

bool is_pattern(std::string_view word) {
    return word.find_first_of("*?") != std::string_view::npos;
}

bool matches(const std::string& pattern, const std::string& text) {
    if (!is_pattern(pattern)) return pattern == text;
    std::string escaped;  // Brackets belong to IPv6 addresses.
    for (const char c : pattern) escaped += c == '[' || c == '\\' ? std::string{'\\', c} : std::string{c};
    return ::fnmatch(escaped.c_str(), text.c_str(), FNM_CASEFOLD) == 0;
}

std::optional<std::string> id_matching(const std::string& word, const std::string& upstream,
                                       const Json& backend) {
    const auto id = [&](const char* key) {
        return config::id_of(upstream, backend.value(key, backend.at("name")).get<std::string>());
    };
    if (matches(word, id("name")) || matches(word, id("target"))) return id("name");
    return matches(word, id("address")) ? std::optional(id("address")) : std::nullopt;
}

}  // namespace evenkeel::cli
