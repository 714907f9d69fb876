#include "route_types.h"

#include <fmt/format.h>

#include "decode.h"
#include "evenkeel/base/fd.h"
#include "evenkeel/base/uri.h"
#include "evenkeel/config/placeholders.h"
#include "http1/field.h"

namespace evenkeel::config {
namespace {

constexpr std::size_t largest_password_file_mib = 16;

/// Whether it is one word, and has braces only around known placeholders.
bool is_url_template(std::string_view text) {
    const auto has_brace = [](std::string_view part) {
        return part.find_first_of("{}") != std::string_view::npos;
    };
    bool is_valid = is_one_word(text);
    const std::string_view last =
        for_each_placeholder(text, [&](std::string_view before, const Placeholder& placeholder) {
            is_valid &= !has_brace(before) && placeholder.kind != Placeholder::Kind::unknown;
        });
    return is_valid && !has_brace(last);
}

bool is_about_framing(std::string_view name) {
    using enum http1::Name;
    const http1::Name known = http1::recognise(name);
    return known == content_length || known == transfer_encoding || known == connection || known == upgrade;
}

}  // namespace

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
            if (const Result<Pattern> compiled = Pattern::compile(text); !compiled) return compiled.error();
            return text;
        },
        std::identity());
}

ValueType<Pattern> pattern() {
    return textual<Pattern>([](const std::string& text, Reader&) { return Pattern::compile(text); },
                            &Pattern::text);
}

ValueType<std::map<std::string, Pattern>> header_patterns() {
    return map_of(pattern(), R"(User-Agent = "^curl/")", [](std::string_view name) -> std::string_view {
        return http1::is_token(name) ? "" : "is not a header's name";
    });
}

ValueType<std::map<std::string, std::string>> query_parameters() {
    return map_of(exact_text(), R"(name = "value")", [](std::string_view name) -> std::string_view {
        return name.empty() ? "is not a parameter's name" : "";
    });
}

ValueType<std::string> redirect_target() {
    return text_that(
        is_url_template,
        "a URL without spaces, and with braces only around known placeholders, like {host} and {uri}");
}

ValueType<std::string> rewrite_target() {
    return text_that(
        [](std::string_view text) {
            return (text.starts_with('/') || text.starts_with('{')) &&
                   text.find('#') == std::string_view::npos && is_url_template(text) &&
                   !has_dot_segment(path_of(text));
        },
        "a path that starts with /, without spaces, # or dot segments, and with braces only around known "
        "placeholders, like {1} and {rest}");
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

ValueType<std::string> header_name() {
    return text_that(http1::is_token, "a header's name");
}

ValueType<std::string> removable_header() {
    return text_that(
        [](std::string_view name) {
            return http1::is_token(name) && !equals_ignoring_case(name, "Host") &&
                   !equals_ignoring_case(name, "Content-Length") && name.find('*') >= name.size() - 1;
        },
        "a header's name, other than Host and Content-Length, or the start of one with a final *");
}

ValueType<std::string> replaceable_header() {
    return text_that([](std::string_view name) { return http1::is_token(name) && !is_about_framing(name); },
                     "a header's name, other than those that describe the connection or the body");
}

ValueType<std::string> replacement_text() {
    return {[](const toml::node& node, std::string_view key, Reader& reader) -> std::optional<std::string> {
                std::optional<std::string> text = exact_text().read(node, key, reader);
                if (text && !http1::is_field_value("." + *text + "."))
                    return reader.complain(node, fmt::format("{} must be on one line", key));
                return text;
            },
            quoted_string};
}

ValueType<std::string> copied_header() {
    return text_that(
        [](std::string_view name) {
            return http1::is_token(name) && name.find('*') == std::string_view::npos &&
                   (http1::recognise(name) == http1::Name::other ||
                    http1::recognise(name) == http1::Name::authorization);
        },
        "a header's whole name, other than Host and those that describe the connection, the body or the "
        "forwarding");
}

ValueType<std::optional<std::string>> rate_key() {
    using Name = std::optional<std::string>;
    static constexpr std::string_view prefix = "header:";
    return textual<Name>(
        [](const std::string& text, Reader&) -> Result<Name> {
            if (equals_ignoring_case(text, "client_ip")) return Name();
            const std::string name(starts_with_ignoring_case(text, prefix)
                                       ? trim(std::string_view(text).substr(prefix.size()))
                                       : "");
            if (!http1::is_token(name))
                return Error{quoted_string(text) + R"( must be "client_ip" or "header:NAME")"};
            return Name(name);
        },
        [](const Name& name) { return name ? std::string(prefix) + *name : "client_ip"; });
}

ValueType<PasswordFile> password_file() {
    return textual<PasswordFile>(
        [](const std::string& text, Reader& reader) -> Result<PasswordFile> {
            const std::string path = reader.absolute(text);
            const Result<std::string> bytes = read_regular_file(path, largest_password_file_mib);
            if (!bytes) return bytes.error();
            Result<Users> users = parse_users(to_utf8(*bytes));
            if (!users) return Error{path + ":" + users.error().message};
            return PasswordFile{path, std::move(*users)};
        },
        &PasswordFile::path);
}

ValueType<std::string> cookie_name() {
    return text_that(http1::is_token, "a cookie's name: one word, without punctuation such as = or ;");
}

ValueType<HashKey> hash_key() {
    using Source = HashKey::Source;
    static constexpr std::array<std::string_view, 6> words{
        "client_ip", "path", "header:", "cookie:", "query:", "capture:"};
    static constexpr auto suits = [](Source source, const std::string& name) {
        if (source == Source::client_ip || source == Source::path) return name.empty();
        if (source == Source::capture) return name.size() == 1 && is_digit(name[0]);
        return source == Source::query ? !name.empty() && is_one_word(name) : http1::is_token(name);
    };
    return textual<HashKey>(
        [](const std::string& text, Reader&) -> Result<HashKey> {
            for (std::size_t i = 0; i < words.size(); ++i) {
                if (!starts_with_ignoring_case(text, words.at(i))) continue;
                const std::string name(trim(std::string_view(text).substr(words.at(i).size())));
                if (suits(static_cast<Source>(i), name)) return HashKey{static_cast<Source>(i), name};
            }
            return Error{
                quoted_string(text) +
                R"( must be "client_ip", "path", "header:NAME", "cookie:NAME", "query:NAME" or "capture:DIGIT")"};
        },
        [](const HashKey& key) {
            return std::string(words.at(static_cast<std::size_t>(key.source))) + key.name;
        });
}

}  // namespace evenkeel::config
