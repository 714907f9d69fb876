#include "route_types.h"

#include <re2/re2.h>

#include "evenkeel/base/uri.h"
#include "http1/field.h"

namespace evenkeel::config {

ValueType<std::string> route_path() {
    return textual<std::string>(
        [](const std::string& text, Reader&) -> Result<std::string> {
            if (!text.starts_with('/') || path_of(text) != text)
                return Error{quoted_string(text) + " must be a path that starts with /, without a query"};
            if (text.ends_with('*'))
                return Error{quoted_string(text) +
                             " has a *, which is no wildcard here; path_prefix covers all below a path"};
            std::string storage;
            return std::string(normalised_path(text, storage));
        },
        [](const std::string& path) { return percent_encoded(path, "%?#*"); });
}

ValueType<std::string> regex() {
    return textual<std::string>(
        [](const std::string& text, Reader&) -> Result<std::string> {
            RE2::Options options(RE2::Latin1);
            options.set_log_errors(false);
            const RE2 pattern(text, options);
            if (!pattern.ok()) return Error{"not a valid RE2 pattern: " + pattern.error()};
            return text;
        },
        std::identity());
}

ValueType<std::string> redirect_target() {
    return text_that(
        [](std::string text) {
            for (const std::string_view known : {"{host}", "{uri}", "{path}", "{client_ip}"}) {
                for (std::size_t at = 0; (at = text.find(known)) != std::string::npos;)
                    text.erase(at, known.size());
            }
            return is_one_word(text) && text.find_first_of("{}") == std::string::npos;
        },
        "a URL without spaces, whose only placeholders are {host}, {uri}, {path} and {client_ip}");
}

ValueType<std::map<std::string, int>> split_weights() {
    using Weights = std::map<std::string, int>;
    return {
        [](const toml::node& node, std::string_view key, Reader& reader) -> std::optional<Weights> {
            if (!node.is_table())
                return reader.complain(
                    node, fmt::format("{0} must be a table; write {0} = {{ api = 90, canary = 10 }}", key));
            Weights weights;
            for (const auto& [name, value] : *node.as_table()) {
                const std::string what = fmt::format("the weight of {}", name.str());
                weights.emplace(name.str(), integer(0, 1'000'000).read(value, what, reader).value_or(1));
            }
            if (std::ranges::all_of(weights, [](const auto& entry) { return entry.second == 0; }))
                return reader.complain(node, fmt::format("{} needs an upstream with a weight above 0", key));
            return weights;
        },
        [](const Weights& weights) {
            std::vector<std::string> pairs;
            for (const auto& [name, weight] : weights)
                pairs.push_back(fmt::format("{} = {}", quoted_string(name), weight));
            return "{ " + join(pairs, ", ") + " }";
        }};
}

ValueType<std::string> removable_header() {
    return text_that(
        [](std::string_view name) {
            return http1::is_token(name) && !equals_ignoring_case(name, "Host") &&
                   !equals_ignoring_case(name, "Content-Length");
        },
        "a header's name, other than Host and Content-Length");
}

ValueType<std::string> cookie_name() {
    return text_that(http1::is_token, "a cookie's name: one word, without punctuation such as = or ;");
}

ValueType<HashKey> hash_key() {
    static constexpr std::array<std::string_view, 4> words{"client_ip", "path", "header:", "cookie:"};
    return textual<HashKey>(
        [](const std::string& text, Reader&) -> Result<HashKey> {
            for (std::size_t i = 0; i < words.size(); ++i) {
                if (!starts_with_ignoring_case(text, words.at(i))) continue;
                const std::string name(trim(std::string_view(text).substr(words.at(i).size())));
                if (words.at(i).ends_with(':') ? http1::is_token(name) : name.empty())
                    return HashKey{static_cast<HashKey::Source>(i), name};
            }
            return Error{quoted_string(text) +
                         R"( must be "client_ip", "path", "header:NAME" or "cookie:NAME")"};
        },
        [](const HashKey& key) {
            return std::string(words.at(static_cast<std::size_t>(key.source))) + key.name;
        });
}

}  // namespace evenkeel::config
