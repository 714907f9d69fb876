#pragma once

#include <fmt/format.h>

#include <algorithm>
#include <functional>
#include <optional>
#include <string>
#include <vector>

#include "evenkeel/base/text.h"
#include "evenkeel/config/config.h"
#include "reader.h"

/// The types of value that a key can have.
namespace evenkeel::config {

template <typename T>
struct ValueType {
    /// Reports a problem, and returns nothing, if the value is bad. `key` is as the file spells it.
    std::function<std::optional<T>(const toml::node&, std::string_view key, Reader&)> read;
    std::function<std::string(const T&)> print;
};

/// The node's string or what its reference stands for, without white space at its ends.
std::optional<std::string> read_text(const toml::node& node, std::string_view key, Reader& reader);

bool is_one_word(std::string_view text);
/// No such name can be taken for an address or a pattern.
bool is_backend_name(std::string_view text);
Result<Backend> parse_backend(std::string_view text, const Reader& reader);

/// A type written as a string.
template <typename T, typename Parse, typename Format>
ValueType<T> textual(Parse parse, Format format) {
    return {[parse](const toml::node& node, std::string_view key, Reader& reader) -> std::optional<T> {
                const std::optional<std::string> text = read_text(node, key, reader);
                if (!text) return std::nullopt;
                const Result<T> value = parse(*text, reader);
                if (!value) return reader.complain(node, fmt::format("{}: {}", key, value.error().message));
                return std::make_optional<T>(*value);
            },
            [format](const T& value) { return quoted_string(std::invoke(format, value)); }};
}

template <typename Valid>
ValueType<std::string> text_that(Valid is_valid, std::string_view rule) {
    return textual<std::string>(
        [=](const std::string& text, Reader&) -> Result<std::string> {
            if (text.empty() || !is_valid(text))
                return Error{fmt::format("{} must be {}", quoted_string(text), rule)};
            return text;
        },
        std::identity());
}

ValueType<bool> boolean();
ValueType<int> integer(int least, int most);
ValueType<std::int64_t> byte_count();
ValueType<double> number(double least, double most);
ValueType<Duration> duration(Duration least);
/// Zero for "off".
ValueType<Duration> keepalive_time();
ValueType<Hedge> hedge();
ValueType<std::string> identifier();
ValueType<std::string> label();
/// White space at its ends counts.
ValueType<std::string> exact_text();
/// Likewise, for a library or a program that takes no NUL byte.
ValueType<std::string> c_string();
/// It is printed as `hidden`, and so is in no output, saved state or hash.
ValueType<std::string> password();
ValueType<std::string> hex_bytes();
ValueType<std::string> server_name();
ValueType<std::string> protocol_name();
ValueType<std::string> host_pattern();
ValueType<Account> account();
ValueType<std::string> file_path();
ValueType<File> file_to_read();
ValueType<File> token_file();
ValueType<std::string> file_to_write();
ValueType<HostPort> ip_listen_address();
ValueType<std::vector<ListenAddress>> listen_addresses();
ValueType<std::optional<HostPort>> listen_address_or_off();
ValueType<HostPort> name_server();
ValueType<Backend> backend();
ValueType<std::string> backend_name();
ValueType<Cidr> cidr();

/// Of several words for one value, the first is printed.
template <typename T>
ValueType<T> choice(const std::vector<std::pair<std::string, T>>& words) {
    return {
        [words](const toml::node& node, std::string_view key, Reader& reader) -> std::optional<T> {
            const std::optional<std::string> text = read_text(node, key, reader);
            if (!text) return std::nullopt;
            std::vector<std::string> allowed;
            for (const auto& [word, value] : words) {
                if (equals_ignoring_case(*text, word)) return value;
                allowed.push_back(quoted_string(word));
            }
            return reader.complain(node, fmt::format("{} cannot be {}; it is one of {}", key,
                                                     quoted_string(*text), join(allowed, ", ")));
        },
        [words](const T& value) {
            return quoted_string(std::ranges::find(words, value, &std::pair<std::string, T>::second)->first);
        }};
}

/// A table with keys of the user's choice. `flaw_of` says what is wrong with a key, or nothing.
template <typename T>
ValueType<std::map<std::string, T>> map_of(const ValueType<T>& type, std::string_view example,
                                           std::string_view (*flaw_of)(std::string_view)) {
    using Map = std::map<std::string, T>;
    return {[=](const toml::node& node, std::string_view key, Reader& reader) -> std::optional<Map> {
                if (!node.is_table())
                    return reader.complain(
                        node, fmt::format("{0} must be a table; write {0} = {{ {1} }}", key, example));
                Map values;
                for (const auto& [name, written] : *node.as_table()) {
                    const std::string what = fmt::format("{} in {}", quoted_string(name.str()), key);
                    if (const std::string_view flaw = flaw_of(name.str()); !flaw.empty()) {
                        reader.complain(name.source(), fmt::format("{} {}", what, flaw));
                    } else if (std::optional<T> value = type.read(written, what, reader)) {
                        values.emplace(name.str(), std::move(*value));
                    }
                }
                return values;
            },
            [=](const Map& values) {
                std::vector<std::string> pairs;
                pairs.reserve(values.size());
                for (const auto& [name, value] : values)
                    pairs.push_back(quoted_string(name) + " = " + type.print(value));
                return "{ " + join(pairs, ", ") + " }";
            }};
}

/// The elements of a list. A single value stands for a list of one.
std::vector<const toml::node*> elements_of(const toml::node& node);

/// A bad element leaves a blank in its place, so that positions still match the file's.
template <typename T>
ValueType<std::vector<T>> list_of(const ValueType<T>& element) {
    return {[element](const toml::node& node, std::string_view key, Reader& reader) {
                std::vector<T> values;
                for (const toml::node* item : elements_of(node))
                    values.push_back(element.read(*item, key, reader).value_or(T{}));
                return std::optional(values);
            },
            [element](const std::vector<T>& values) {
                std::vector<std::string> printed(values.size());
                std::ranges::transform(values, printed.begin(), element.print);
                return "[" + join(printed, ", ") + "]";
            }};
}

}  // namespace evenkeel::config
