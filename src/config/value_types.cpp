#include "value_types.h"

#include <fmt/format.h>

#include <algorithm>
#include <array>
#include <cmath>

#include "decode.h"
#include "evenkeel/base/fd.h"
#include "http1/field.h"

namespace evenkeel::config {
namespace {

constexpr Duration longest_duration = 24h * 365;
constexpr std::size_t longest_token = 4096;
constexpr std::string_view unix_prefix = "unix:";

struct SchemeSpelling {
    Scheme scheme;
    std::string_view prefix;
    std::uint16_t default_port;
};

constexpr std::array<SchemeSpelling, 3> schemes{
    {{Scheme::http, "http://", 80}, {Scheme::https, "https://", 443}, {Scheme::none, "", 0}}};

Result<std::string> parse_socket_path(std::string_view text, const Reader& reader) {
    std::string path = reader.absolute(trim(text.substr(unix_prefix.size())));
    if (path.ends_with('/') || path.size() > SocketAddress::longest_path ||
        path.find('\0') != std::string::npos) {
        return Error{fmt::format("{} must be a socket's path, of at most {} bytes", quoted_string(path),
                                 SocketAddress::longest_path)};
    }
    return path;
}

Result<HostPort> parse_listen_address(std::string_view text, Reader& /*reader*/) {
    Result<HostPort> address = HostPort::parse(text.starts_with("*:") ? text.substr(1) : text);
    if (!address) return address;
    if (address->host == "localhost") address->host = "127.0.0.1";
    if (!address->host.empty() && !IpAddress::parse(address->host)) {
        return Error{fmt::format(R"({} has a name; write IP:PORT, or ":PORT" to listen on every address)",
                                 quoted_string(text))};
    }
    return address;
}

Result<File> load_file(const std::string& text, Reader& reader) {
    const std::string path = reader.absolute(text);
    const Result<std::string> bytes = read_file(path, File::largest_mib);
    if (!bytes) return bytes.error();
    return File::from_bytes(path, *bytes);
}

std::string print_backend(const Backend& backend) {
    return std::string(std::ranges::find(schemes, backend.scheme, &SchemeSpelling::scheme)->prefix) +
           backend.target();
}

Result<std::string> parse_hex(const std::string& text, Reader& /*reader*/) {
    std::string digits = starts_with_ignoring_case(text, "0x") ? text.substr(2) : text;
    std::erase_if(digits, [](char c) { return c == ' ' || c == ':' || c == '\n'; });
    std::string bytes;
    for (std::size_t i = 0; i < digits.size() || bytes.empty(); i += 2) {
        const std::optional<unsigned char> byte = parse_integer<unsigned char>(digits.substr(i, 2), 16);
        if (!byte || digits.size() % 2 != 0)
            return Error{quoted_string(text) + R"( must be pairs of hex digits, like "0d 0a")"};
        bytes.push_back(static_cast<char>(*byte));
    }
    return bytes;
}

std::string print_hex(const std::string& bytes) {
    std::string digits;
    for (const char byte : bytes) digits += fmt::format("{:02x}", static_cast<unsigned char>(byte));
    return digits;
}

Result<Duration> read_duration(const toml::node& node, std::string_view key, Reader& reader) {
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
    const std::optional<std::string> text = reader.text_of(node);
    if (!text) return Error{R"(must be a duration, like "10s")"};
    return parse_duration(*text);
}

}  // namespace

Result<Backend> parse_backend(std::string_view text, const Reader& reader) {
    if (starts_with_ignoring_case(text, unix_prefix)) {
        const Result<std::string> path = parse_socket_path(text, reader);
        if (!path) return path.error();
        return Backend{.address = UnixPath{*path}};
    }
    // With a port, "srv" is just a host's name.
    if (starts_with_ignoring_case(text, "srv:") && !parse_integer<unsigned>(text.substr(4))) {
        const Result<HostPort> name = HostPort::parse(std::string(trim(text.substr(4))) + ":1");
        if (!name || name->host.empty())
            return Error{quoted_string(text) + " must be like srv:_http._tcp.api.example, without a port"};
        return Backend{.address = SrvName{name->host}};
    }
    const SchemeSpelling& spelling = *std::ranges::find_if(
        schemes, [&](const auto& known) { return starts_with_ignoring_case(text, known.prefix); });
    std::string_view authority = text.substr(spelling.prefix.size());
    if (spelling.scheme != Scheme::none && authority.ends_with('/')) authority.remove_suffix(1);
    if (authority.find('/') != std::string_view::npos) {
        return Error{
            quoted_string(text) +
            " is not supported; write HOST:PORT, http://HOST:PORT, https://HOST:PORT, unix:PATH or srv:NAME"};
    }
    const Result<HostPort> address = HostPort::parse(authority, spelling.default_port);
    if (!address) return address.error();
    if (address->host.empty()) return Error{quoted_string(text) + " has no host; write HOST:PORT"};
    return Backend{.address = *address, .scheme = spelling.scheme};
}

std::optional<std::string> read_text(const toml::node& node, std::string_view key, Reader& reader) {
    if (const std::optional<std::string> text = reader.text_of(node)) return std::string(trim(*text));
    return reader.complain(
        node, fmt::format("{} must be a string, in quotes{}", key,
                          node.is_table() ? R"(, or { env = "NAME" } or { file = "PATH" })" : ""));
}

bool is_one_word(std::string_view text) {
    return std::ranges::none_of(text, [](unsigned char c) { return c <= ' ' || c == 0x7F; });
}

std::vector<const toml::node*> elements_of(const toml::node& node) {
    if (!node.is_array()) return {&node};
    std::vector<const toml::node*> elements;
    for (const toml::node& element : *node.as_array()) elements.push_back(&element);
    return elements;
}

ValueType<bool> boolean() {
    return {[](const toml::node& node, std::string_view key, Reader& reader) -> std::optional<bool> {
                if (node.is_boolean()) return node.as_boolean()->get();
                return reader.complain(node, fmt::format("{} must be true or false, without quotes", key));
            },
            [](bool value) { return fmt::format("{}", value); }};
}

ValueType<int> integer(int least, int most) {
    return {[=](const toml::node& node, std::string_view key, Reader& reader) -> std::optional<int> {
                const std::optional<std::int64_t> value = node.value_exact<std::int64_t>();
                if (value && *value >= least && *value <= most) return static_cast<int>(*value);
                return reader.complain(
                    node, fmt::format("{} must be a whole number from {} to {}{}", key, least, most,
                                      node.is_string() ? ", without quotes" : ""));
            },
            [](int value) { return std::to_string(value); }};
}

ValueType<std::int64_t> byte_count() {
    return {[](const toml::node& node, std::string_view key, Reader& reader) -> std::optional<std::int64_t> {
                const std::optional<std::int64_t> value = node.value_exact<std::int64_t>();
                if (value && *value >= 0) return value;
                return reader.complain(
                    node, fmt::format("{} must be a whole number of bytes, without quotes or a unit", key));
            },
            [](std::int64_t value) { return std::to_string(value); }};
}

ValueType<double> number(double least, double most) {
    return {[=](const toml::node& node, std::string_view key, Reader& reader) -> std::optional<double> {
                const std::optional<double> value = node.is_number() ? node.value<double>() : std::nullopt;
                if (value && *value >= least && *value <= most) return value;
                return reader.complain(node, fmt::format("{} must be a number from {} to {}{}", key, least,
                                                         most, node.is_string() ? ", without quotes" : ""));
            },
            [](double value) { return fmt::format("{}", value); }};
}

ValueType<Duration> duration(Duration least) {
    return {[least](const toml::node& node, std::string_view key, Reader& reader) -> std::optional<Duration> {
                const Result<Duration> value = read_duration(node, key, reader);
                if (!value) return reader.complain(node, fmt::format("{}: {}", key, value.error().message));
                if (*value >= least && *value <= longest_duration) return *value;
                return reader.complain(node,
                                       fmt::format("{} must be from {} to {}", key, format_duration(least),
                                                   format_duration(longest_duration)));
            },
            [](Duration value) { return quoted_string(format_duration(value)); }};
}

ValueType<Duration> keepalive_time() {
    return {[](const toml::node& node, std::string_view key, Reader& reader) -> std::optional<Duration> {
                constexpr Duration longest = 9h;  // The kernel takes up to 32,767 s.
                if (equals_ignoring_case(trim(reader.text_of(node).value_or("")), "off")) return Duration();
                const Result<Duration> value = read_duration(node, key, reader);
                if (value && *value >= 1s && *value <= longest) return *value;
                return reader.complain(
                    node, fmt::format(R"({} must be "off", or a duration from "1s" to "9h")", key));
            },
            [](Duration value) { return quoted_string(value == 0s ? "off" : format_duration(value)); }};
}

ValueType<Hedge> hedge() {
    return {[](const toml::node& node, std::string_view key, Reader& reader) -> std::optional<Hedge> {
                if (node.is_boolean()) return Hedge{node.as_boolean()->get()};
                const Result<Duration> delay = read_duration(node, key, reader);
                if (delay && *delay >= 1ms && *delay <= longest_duration) return Hedge{true, *delay};
                return reader.complain(
                    node,
                    fmt::format(R"({} must be true or false, without quotes, or a delay from "1ms" to {})",
                                key, quoted_string(format_duration(longest_duration))));
            },
            [](const Hedge& value) {
                return value.delay ? quoted_string(format_duration(*value.delay))
                                   : fmt::format("{}", value.enabled);
            }};
}

ValueType<std::string> identifier() {
    return text_that(
        [](std::string_view text) { return is_one_word(text) && text.find('@') == std::string_view::npos; },
        "one word, without @");
}

ValueType<std::string> label() {
    return text_that(http1::is_field_value, "some text on one line");
}

ValueType<std::string> exact_text() {
    return {[](const toml::node& node, std::string_view key, Reader& reader) {
                return read_text(node, key, reader) ? reader.text_of(node) : std::nullopt;
            },
            quoted_string};
}

ValueType<std::string> c_string() {
    return {[](const toml::node& node, std::string_view key, Reader& reader) -> std::optional<std::string> {
                std::optional<std::string> text = exact_text().read(node, key, reader);
                if (text && text->find('\0') != std::string::npos)
                    return reader.complain(node, fmt::format("{} must not have a NUL byte", key));
                return text;
            },
            quoted_string};
}

ValueType<std::string> password() {
    return {c_string().read, [](const std::string& /*secret*/) { return quoted_string(hidden); }};
}

ValueType<std::string> hex_bytes() {
    return textual<std::string>(parse_hex, print_hex);
}

ValueType<std::string> protocol_name() {
    return text_that(
        [](std::string_view text) {
            return is_one_word(text) && text.size() <= 255 && text.find(',') == std::string_view::npos;
        },
        R"(one protocol's name, like "h2", of up to 255 bytes)");
}

ValueType<std::string> server_name() {
    return textual<std::string>(
        [](const std::string& text, Reader&) -> Result<std::string> {
            if (equals_ignoring_case(text, UpstreamTls::requests_host)) return to_lower(text);
            if (IpAddress::parse(text)) return text;
            const Result<HostPort> parsed = HostPort::parse(text + ":1");
            if (!parsed || parsed->host.empty())
                return Error{quoted_string(text) +
                             R"( must be a host name or an IP address, without a port, or "{host}")"};
            return parsed->host;
        },
        std::identity());
}

ValueType<std::string> host_pattern() {
    return textual<std::string>(
        [](const std::string& text, Reader&) -> Result<std::string> {
            if (text == "*") return text;
            const std::size_t wild = text.starts_with("*.") ? 2 : 0;
            const Result<HostPort> parsed =
                HostPort::parse(text.substr(wild, text.size() - wild - (text.ends_with('.') ? 1 : 0)) + ":1");
            if (!parsed || parsed->host.empty())
                return Error{quoted_string(text) +
                             R"( must be a host name without a port, or like "*.example.com")"};
            return text.substr(0, wild) + parsed->url_host();
        },
        std::identity());
}

ValueType<Account> account() {
    return textual<Account>([](const std::string& text, Reader&) { return Account::find(text); },
                            &Account::name);
}

ValueType<std::string> file_path() {
    return textual<std::string>(
        [](const std::string& text, Reader& reader) -> Result<std::string> {
            if (text.empty()) return Error{"the path is empty"};
            return reader.absolute(text);
        },
        std::identity());
}

ValueType<File> file_to_read() {
    return textual<File>(load_file, &File::path);
}

ValueType<File> token_file() {
    return textual<File>(
        [](const std::string& text, Reader& reader) -> Result<File> {
            Result<File> file = load_file(text, reader);
            if (!file) return file;
            file->contents = std::string(trim(to_utf8(file->contents)));
            if (file->contents.empty()) return Error{file->path + " is empty"};
            if (!http1::is_field_value(file->contents) || file->contents.size() > longest_token)
                return Error{
                    fmt::format("{} must hold one line of at most {} bytes", file->path, longest_token)};
            return file;
        },
        &File::path);
}

ValueType<std::string> file_to_write() {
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

ValueType<HostPort> ip_listen_address() {
    return textual<HostPort>(parse_listen_address, &HostPort::to_string);
}

ValueType<std::vector<ListenAddress>> listen_addresses() {
    const ValueType<ListenAddress> one = textual<ListenAddress>(
        [](const std::string& text, Reader& reader) -> Result<ListenAddress> {
            if (starts_with_ignoring_case(text, unix_prefix)) {
                const Result<std::string> path = parse_socket_path(text, reader);
                return path ? Result<ListenAddress>(ListenAddress{{}, *path}) : path.error();
            }
            const Result<HostPort> address = parse_listen_address(text, reader);
            return address ? Result<ListenAddress>(ListenAddress{*address}) : address.error();
        },
        &ListenAddress::to_string);
    const ValueType<std::vector<ListenAddress>> list = list_of(one);
    return {list.read, [=](const std::vector<ListenAddress>& addresses) {
                return addresses.size() == 1 ? one.print(addresses.front()) : list.print(addresses);
            }};
}

ValueType<std::optional<HostPort>> listen_address_or_off() {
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

ValueType<HostPort> name_server() {
    return textual<HostPort>(
        [](const std::string& text, Reader&) -> Result<HostPort> {
            constexpr std::uint16_t dns_port = 53;
            if (const std::optional<IpAddress> ip = IpAddress::parse(text))
                return HostPort{ip->to_string(), dns_port};
            Result<HostPort> server = HostPort::parse(text, dns_port);
            if (server && !IpAddress::parse(server->host))
                return Error{quoted_string(text) + " must be an IP address, with or without a port"};
            return server;
        },
        &HostPort::to_string);
}

ValueType<Backend> backend() {
    return textual<Backend>(parse_backend, print_backend);
}

bool is_backend_name(std::string_view text) {
    constexpr std::size_t longest = 253;
    return !text.empty() && text.size() <= longest && is_one_word(text) &&
           text.find_first_of("@:/*?") == std::string_view::npos;
}

ValueType<std::string> backend_name() {
    return text_that(is_backend_name, "one word of up to 253 bytes, without @, :, /, * or ?");
}

ValueType<Cidr> cidr() {
    return textual<Cidr>([](const std::string& text, Reader&) { return Cidr::parse(text); },
                         &Cidr::to_string);
}

}  // namespace evenkeel::config
