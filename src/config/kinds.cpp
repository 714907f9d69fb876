#include "kinds.h"

#include <algorithm>
#include <cmath>

#include "http1/field.h"

namespace evenkeel::config {
namespace {

constexpr Duration longest_duration = 24h * 365;

/// A kind written as a string.
template <typename T, typename Parse, typename Format>
Kind<T> textual(Parse parse, Format format) {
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
Kind<std::string> text_that(Valid is_valid, std::string_view rule) {
    return textual<std::string>(
        [=](const std::string& text, Reader&) -> Result<std::string> {
            if (text.empty() || !is_valid(text))
                return Error{fmt::format("{} must be {}", quoted_string(text), rule)};
            return text;
        },
        std::identity());
}

bool is_one_word(std::string_view text) {
    return std::ranges::none_of(text, [](unsigned char c) { return c <= ' ' || c == 0x7F; });
}

Result<HostPort> parse_listen_address(std::string_view text, Reader& /*reader*/) {
    Result<HostPort> address = HostPort::parse(text.starts_with("*:") ? text.substr(1) : text);
    if (!address) return address;
    if (address->host == "localhost") address->host = "127.0.0.1";
    if (!address->host.empty() && !IpAddress::parse(address->host)) {
        return Error{fmt::format(R"({} has a name; write an IP address, or ":PORT" for all of them)",
                                 quoted_string(text))};
    }
    return address;
}

Result<Backend> parse_backend(std::string_view text, Reader& reader) {
    if (starts_with_ignoring_case(text, "unix:")) {
        const std::string path = reader.absolute(trim(text.substr(5)));
        if (path.ends_with('/') || path.size() > SocketAddress::longest_path ||
            path.find('\0') != std::string::npos) {
            return Error{fmt::format("{} must be a socket's path, of at most {} bytes", quoted_string(path),
                                     SocketAddress::longest_path)};
        }
        return Backend{{}, path};
    }
    const bool is_url = starts_with_ignoring_case(text, "http://");
    std::string_view authority = text.substr(is_url ? 7 : 0);
    if (is_url && authority.ends_with('/')) authority.remove_suffix(1);
    if (authority.find('/') != std::string_view::npos || starts_with_ignoring_case(text, "srv:_")) {
        return Error{quoted_string(text) +
                     " is not supported; write HOST:PORT, http://HOST:PORT or unix:PATH"};
    }
    const Result<HostPort> address = HostPort::parse(authority, is_url ? 80 : 0);
    if (!address) return address.error();
    if (address->host.empty()) return Error{quoted_string(text) + " has no host; write HOST:PORT"};
    return Backend{*address, {}};
}

/// Adds "503", "5xx" or "500-504".
bool add_statuses(const std::string& text, Statuses& set) {
    const bool is_class = text.size() == 3 && text.ends_with("xx");
    const std::string range = is_class ? fmt::format("{0}00-{0}99", text[0]) : text;
    const std::vector<std::string_view> ends = split(range, '-');
    const std::size_t first = parse_integer<std::size_t>(trim(ends.front())).value_or(0);
    const std::size_t last = parse_integer<std::size_t>(trim(ends.back())).value_or(0);
    if (ends.size() > 2 || first < 100 || last < first || last > 599) return false;
    for (std::size_t status = first; status <= last; ++status) set.set(status);
    return true;
}

std::string print_statuses(const Statuses& set) {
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
    return runs.size() == 1 ? runs.front() : "[" + join(runs, ", ") + "]";
}

Result<Duration> read_duration(const toml::node& node, std::string_view key) {
    const std::optional<double> number = node.is_number() ? node.value<double>() : std::nullopt;
    if (key.ends_with("_ms") || key.ends_with("_secs") || key.ends_with("_seconds")) {
        if (!number || std::isnan(*number)) return Error{"must be a number, since the key gives the unit"};
        const double nanoseconds = *number * (key.ends_with("_ms") ? 1e6 : 1e9);
        return Duration(std::llround(std::clamp(nanoseconds, -1.0, 1e18)));
    }
    if (number == 0) return Duration::zero();
    if (number)
        return Error{
            fmt::format(R"(a bare number has no unit; write {0} = "{1}s" or {0} = "{1}ms")", key, *number)};
    if (!node.is_string()) return Error{R"(must be a duration, like "10s")"};
    return parse_duration(node.as_string()->get());
}

}  // namespace

std::optional<std::string> read_text(const toml::node& node, std::string_view key, Reader& reader) {
    if (!node.is_string()) return reader.complain(node, fmt::format("{} must be a string, in quotes", key));
    return std::string(trim(node.as_string()->get()));
}

std::vector<const toml::node*> elements_of(const toml::node& node) {
    if (!node.is_array()) return {&node};
    std::vector<const toml::node*> elements;
    for (const toml::node& element : *node.as_array()) elements.push_back(&element);
    return elements;
}

Kind<bool> boolean() {
    return {[](const toml::node& node, std::string_view key, Reader& reader) -> std::optional<bool> {
                if (node.is_boolean()) return node.as_boolean()->get();
                return reader.complain(node, fmt::format("{} must be true or false, without quotes", key));
            },
            [](bool value) { return fmt::format("{}", value); }};
}

Kind<int> integer(int least, int most) {
    return {[=](const toml::node& node, std::string_view key, Reader& reader) -> std::optional<int> {
                const std::optional<std::int64_t> value = node.value_exact<std::int64_t>();
                if (value && *value >= least && *value <= most) return static_cast<int>(*value);
                return reader.complain(
                    node, fmt::format("{} must be a whole number from {} to {}{}", key, least, most,
                                      node.is_string() ? ", without quotes" : ""));
            },
            [](int value) { return std::to_string(value); }};
}

Kind<Duration> duration(Duration least) {
    return {[least](const toml::node& node, std::string_view key, Reader& reader) -> std::optional<Duration> {
                const Result<Duration> value = read_duration(node, key);
                if (!value) return reader.complain(node, fmt::format("{}: {}", key, value.error().message));
                if (*value >= least && *value <= longest_duration) return *value;
                return reader.complain(node,
                                       fmt::format("{} must be from {} to {}", key, format_duration(least),
                                                   format_duration(longest_duration)));
            },
            [](Duration value) { return quoted_string(format_duration(value)); }};
}

Kind<std::string> identifier() {
    return text_that(
        [](std::string_view text) { return is_one_word(text) && text.find('@') == std::string_view::npos; },
        "one word, without @");
}

Kind<std::string> label() {
    return text_that(http1::is_field_value, "some text on one line");
}

Kind<std::string> host_field() {
    return text_that(http1::is_authority, "a host, with or without a port");
}

Kind<std::string> request_path() {
    return text_that([](std::string_view text) { return text.starts_with('/') && is_one_word(text); },
                     "a path that starts with / and has no spaces");
}

Kind<std::string> file_to_write() {
    return textual<std::string>(
        [](const std::string& text, Reader& reader) -> Result<std::string> {
            const std::filesystem::path path = reader.absolute(text);
            std::error_code ignored;
            if (is_directory(path, ignored)) return Error{path.string() + " is a folder"};
            if (!is_directory(path.parent_path(), ignored))
                return Error{"there is no folder " + path.parent_path().string()};
            return path.string();
        },
        std::identity());
}

Kind<HostPort> listen_address() {
    return textual<HostPort>(parse_listen_address, &HostPort::to_string);
}

Kind<std::optional<HostPort>> listen_address_or_off() {
    using Address = std::optional<HostPort>;
    return textual<Address>(
        [](const std::string& text, Reader& reader) -> Result<Address> {
            if (equals_ignoring_case(text, "off")) return Address();
            const Result<HostPort> address = parse_listen_address(text, reader);
            if (!address) return address.error();
            return Address(*address);
        },
        [](const Address& address) { return address ? address->to_string() : "off"; });
}

Kind<Backend> backend() {
    return textual<Backend>(parse_backend, &Backend::name);
}

Kind<Cidr> cidr() {
    return textual<Cidr>([](const std::string& text, Reader&) { return Cidr::parse(text); },
                         &Cidr::to_string);
}

Kind<Statuses> statuses() {
    return {[](const toml::node& node, std::string_view key, Reader& reader) {
                Statuses set;
                for (const toml::node* item : elements_of(node)) {
                    const std::string text = item->is_integer()
                                                 ? std::to_string(item->as_integer()->get())
                                                 : to_lower(trim(item->value_or(std::string())));
                    if (!add_statuses(text, set)) {
                        reader.complain(
                            *item, fmt::format(R"({} takes statuses like 503, "5xx" or "500-504")", key));
                    }
                }
                return std::optional(set);
            },
            print_statuses};
}

}  // namespace evenkeel::config
