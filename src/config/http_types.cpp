#include "http_types.h"

#include <fmt/format.h>

#include <array>

#include "http1/field.h"

namespace evenkeel::config {
namespace {

constexpr std::array<std::pair<std::string_view, bool RetryOn::*>, 3> retry_words{
    {{"connect", &RetryOn::connect}, {"reset", &RetryOn::reset}, {"timeout", &RetryOn::timeout}}};

std::string word_of(const toml::node& node, Reader& reader) {
    return node.is_integer() ? std::to_string(node.as_integer()->get())
                             : to_lower(trim(reader.text_of(node).value_or("")));
}

/// Adds "503", "5xx" or "500-504".
bool add_statuses(const std::string& text, Statuses& set) {
    const bool is_class = text.size() == 3 && text.ends_with("xx");
    const std::string range = is_class ? fmt::format("{0}00-{0}99", text[0]) : text;
    const std::vector<std::string_view> ends = split(range, '-');
    const std::size_t first = parse_integer<std::size_t>(trim(ends.front())).value_or(0);
    const std::size_t last = parse_integer<std::size_t>(trim(ends.back())).value_or(0);
    if (ends.size() > 2 || first < 100 || last < first || last > 599) return false;
    set |= status_range(first, last);
    return true;
}

std::vector<std::string> runs_of(const Statuses& set) {
    std::vector<std::string> runs;
    for (std::size_t first = 0; first < set.size(); ++first) {
        if (!set[first]) continue;
        std::size_t last = first;
        while (set[last + 1]) ++last;
        if (first % 100 == 0 && last == first + 99) {
            runs.push_back(fmt::format("\"{}xx\"", first / 100));
        } else {
            runs.push_back(first == last ? std::to_string(first) : fmt::format("\"{}-{}\"", first, last));
        }
        first = last;
    }
    return runs;
}

std::optional<Statuses> read_statuses(const toml::node& node, std::string_view key, Reader& reader) {
    Statuses set;
    bool is_valid = true;
    for (const toml::node* item : elements_of(node)) {
        if (add_statuses(word_of(*item, reader), set)) continue;
        reader.complain(*item, fmt::format(R"({} takes statuses like 503, "5xx" or "500-504")", key));
        is_valid = false;
    }
    return is_valid ? std::optional(set) : std::nullopt;
}

std::string print_statuses(const Statuses& set) {
    const std::vector<std::string> runs = runs_of(set);
    return runs.size() == 1 ? runs.front() : "[" + join(runs, ", ") + "]";
}

/// Past the last code if there is no such name.
std::size_t grpc_code_of(std::string_view name) {
    const auto is_it = [&](std::string_view known) { return equals_ignoring_case(known, name); };
    return static_cast<std::size_t>(std::ranges::find_if(grpc_status_names, is_it) -
                                    grpc_status_names.begin());
}

std::optional<std::string> flaw_of_field(std::string_view name, std::string_view value,
                                         const Headers& earlier) {
    if (!http1::is_token(name)) return "is not a header's name";
    if (!http1::is_field_value(value)) return "must have a value on one line";
    if (std::ranges::any_of(earlier,
                            [&](const auto& other) { return equals_ignoring_case(other.first, name); }))
        return "is there twice";
    switch (http1::recognise(name)) {
        case http1::Name::connection:
        case http1::Name::content_length:
        case http1::Name::transfer_encoding:
        case http1::Name::upgrade: return "cannot be set, since it describes the connection or the body";
        default: return std::nullopt;
    }
}

}  // namespace

Statuses status_range(std::size_t first, std::size_t last) {
    Statuses set;
    for (std::size_t status = first; status <= last; ++status) set.set(status);
    return set;
}

GrpcStatuses grpc_statuses_named(std::initializer_list<std::string_view> names) {
    GrpcStatuses set;
    for (const std::string_view name : names) set.set(grpc_code_of(name));
    return set;
}

ValueType<std::string> host_field() {
    return text_that(http1::is_authority, "a host, with or without a port");
}

ValueType<std::string> request_path() {
    return text_that([](std::string_view text) { return text.starts_with('/') && is_one_word(text); },
                     "a path that starts with / and has no spaces");
}

ValueType<std::string> method() {
    return textual<std::string>(
        [](std::string text, Reader&) -> Result<std::string> {
            if (!http1::is_token(text))
                return Error{quoted_string(text) + R"( must be a method, like "GET")"};
            std::ranges::transform(text, text.begin(), to_upper);
            return text;
        },
        std::identity());
}

ValueType<Headers> headers() {
    return {[](const toml::node& node, std::string_view key, Reader& reader) -> std::optional<Headers> {
                if (!node.is_table())
                    return reader.complain(
                        node, fmt::format(R"({0} must be a table; write {0} = {{ Name = "value" }})", key));
                Headers fields;
                for (const auto& [name, written] : *node.as_table()) {
                    const std::string value = read_text(written, name.str(), reader).value_or("");
                    if (const std::optional<std::string> flaw = flaw_of_field(name.str(), value, fields))
                        reader.complain(name.source(),
                                        fmt::format("{}: {} {}", key, quoted_string(name.str()), *flaw));
                    fields.emplace(name.str(), value);
                }
                return fields;
            },
            [](const Headers& fields) {
                std::vector<std::string> pairs;
                for (const auto& [name, value] : fields)
                    pairs.push_back(quoted_string(name) + " = " + quoted_string(value));
                return pairs.empty() ? "{}" : "{ " + join(pairs, ", ") + " }";
            }};
}

ValueType<Statuses> statuses() {
    return {read_statuses, print_statuses};
}

ValueType<Statuses> statuses_or_any() {
    return {
        [](const toml::node& node, std::string_view key, Reader& reader) -> std::optional<Statuses> {
            const std::vector<const toml::node*> items = elements_of(node);
            if (items.empty())
                return reader.complain(
                    node,
                    fmt::format(R"({} is empty, which nothing could meet; write "any" to ignore the status)",
                                key));
            const std::string first = word_of(*items.front(), reader);
            if (items.size() == 1 && (first == "any" || first == "0")) return ~Statuses();
            return read_statuses(node, key, reader);
        },
        [](const Statuses& set) { return set.all() ? R"("any")" : print_statuses(set); }};
}

ValueType<GrpcStatuses> grpc_statuses() {
    return {[](const toml::node& node, std::string_view key, Reader& reader) {
                GrpcStatuses set;
                for (const toml::node* item : elements_of(node)) {
                    const std::string word = word_of(*item, reader);
                    const std::size_t code = parse_integer<std::size_t>(word).value_or(grpc_code_of(word));
                    if (code > 0 && code < set.size()) {
                        set.set(code);
                    } else {
                        reader.complain(*item, fmt::format(R"({} takes gRPC statuses other than OK, like )"
                                                           R"("UNAVAILABLE", "DATA_LOSS" or 14)",
                                                           key));
                    }
                }
                return std::optional(set);
            },
            [](const GrpcStatuses& set) {
                std::vector<std::string> names;
                for (std::size_t code = 0; code < set.size(); ++code) {
                    if (set[code]) names.push_back(quoted_string(grpc_status_names.at(code)));
                }
                return "[" + join(names, ", ") + "]";
            }};
}

ValueType<RetryOn> retry_conditions() {
    return {
        [](const toml::node& node, std::string_view key, Reader& reader) {
            RetryOn on;
            for (const toml::node* item : elements_of(node)) {
                const std::string word = word_of(*item, reader);
                const auto* known =
                    std::ranges::find_if(retry_words, [&](const auto& entry) { return entry.first == word; });
                if (known != retry_words.end()) {
                    on.*known->second = true;
                } else if (!add_statuses(word, on.statuses) || (on.statuses & status_range(100, 299)).any()) {
                    reader.complain(
                        *item,
                        fmt::format(
                            R"({} takes "connect", "reset", "timeout", "5xx" or a status from 300 up)", key));
                    on.statuses.reset();
                }
            }
            return std::optional(on);
        },
        [](const RetryOn& on) {
            std::vector<std::string> words;
            for (const auto& [word, is_on] : retry_words) {
                if (on.*is_on) words.push_back(quoted_string(word));
            }
            std::ranges::copy(runs_of(on.statuses), std::back_inserter(words));
            return "[" + join(words, ", ") + "]";
        }};
}

}  // namespace evenkeel::config
