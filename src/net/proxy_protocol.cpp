#include "evenkeel/net/proxy_protocol.h"

#include <fmt/format.h>

#include "evenkeel/base/text.h"

namespace evenkeel::net {
namespace {

using namespace std::string_view_literals;

constexpr std::string_view text_signature = "PROXY ";
constexpr std::size_t longest_text = 107;

constexpr std::string_view binary_signature = "\r\n\r\n\0\r\nQUIT\n"sv;
constexpr std::size_t binary_head = 16;
constexpr char local_command = 0x20;
constexpr char proxy_command = 0x21;
constexpr char tcp_over_v4 = 0x11;
constexpr char tcp_over_v6 = 0x21;

const Error malformed{"its PROXY header is malformed"};

bool could_begin(std::string_view signature, std::string_view bytes) {
    return signature.starts_with(bytes.substr(0, signature.size()));
}

Result<ProxyHeader> read_text(std::string_view bytes) {
    const std::size_t end = bytes.substr(0, longest_text).find("\r\n");
    if (end == std::string_view::npos)
        return bytes.size() < longest_text ? Result<ProxyHeader>(ProxyHeader()) : malformed;
    const std::vector<std::string_view> words = split(bytes.substr(0, end), ' ');
    if (words.at(1) == "UNKNOWN") return ProxyHeader{end + 2};
    if (words.size() != 6 || (words[1] != "TCP4" && words[1] != "TCP6")) return malformed;

    const auto endpoint = [&](std::size_t index) -> std::optional<SocketAddress> {
        const std::optional<IpAddress> ip = IpAddress::parse(words[index]);
        const std::optional<std::uint16_t> port = parse_integer<std::uint16_t>(words[index + 2]);
        const bool is_v6 = words[index].find(':') != std::string_view::npos;
        if (!ip || !port || is_v6 != (words[1] == "TCP6")) return std::nullopt;
        return SocketAddress(*ip, *port);
    };
    const std::optional<SocketAddress> source = endpoint(2);
    const std::optional<SocketAddress> destination = endpoint(3);
    if (!source || !destination) return malformed;
    return ProxyHeader{end + 2, Endpoints{*source, *destination}};
}

std::uint16_t read_short(std::string_view bytes) {
    return static_cast<std::uint16_t>(static_cast<unsigned char>(bytes[0]) << 8 |
                                      static_cast<unsigned char>(bytes[1]));
}

std::string write_short(std::size_t number) {
    return {static_cast<char>(number >> 8), static_cast<char>(number)};
}

Result<ProxyHeader> read_binary(std::string_view bytes) {
    if (bytes.size() < binary_head) return ProxyHeader();
    const char command = bytes[12];
    const int family = static_cast<unsigned char>(bytes[13]) >> 4;
    const std::size_t length = read_short(bytes.substr(14));
    if ((command != local_command && command != proxy_command) || family > 3 || (bytes[13] & 0xF) > 2)
        return malformed;
    if (bytes.size() < binary_head + length) return ProxyHeader();
    if (command == local_command || (family != 1 && family != 2)) return ProxyHeader{binary_head + length};

    const std::size_t width = family == 1 ? 4 : 16;
    const std::string_view body = bytes.substr(binary_head, length);
    if (length < 2 * width + 4) return malformed;
    const auto endpoint = [&](std::size_t index) {
        return SocketAddress(IpAddress::of_bytes(body.substr(index * width, width)),
                             read_short(body.substr(2 * width + 2 * index)));
    };
    return ProxyHeader{binary_head + length, Endpoints{endpoint(0), endpoint(1)}};
}

}  // namespace

Result<ProxyHeader> read_proxy_header(std::string_view bytes) {
    if (could_begin(text_signature, bytes)) return read_text(bytes);
    if (could_begin(binary_signature, bytes)) return read_binary(bytes);
    return Error{"it sent no PROXY header, which accept_proxy_protocol requires of trusted_proxies"};
}

std::string write_proxy_header(config::ProxyProtocol version, const std::optional<Endpoints>& endpoints) {
    if (version == config::ProxyProtocol::off) return {};
    const bool is_text = version == config::ProxyProtocol::v1;
    if (!endpoints)
        return is_text ? "PROXY UNKNOWN\r\n"
                       : std::string(binary_signature) + local_command + std::string(3, '\0');

    const auto& [source, destination] = *endpoints;
    const bool is_v4 = source.ip().is_v4() && destination.ip().is_v4();
    if (is_text) {
        const auto text = [&](const IpAddress& ip) {
            return (ip.is_v4() && !is_v4 ? "::ffff:" : "") + ip.to_string();
        };
        return fmt::format("PROXY TCP{} {} {} {} {}\r\n", is_v4 ? 4 : 6, text(source.ip()),
                           text(destination.ip()), source.port(), destination.port());
    }
    const auto raw = [&](const IpAddress& ip) {
        return std::string(ip.bytes().begin() + (is_v4 ? 12 : 0), ip.bytes().end());
    };
    const std::string body = raw(source.ip()) + raw(destination.ip()) + write_short(source.port()) +
                             write_short(destination.port());
    return std::string(binary_signature) + proxy_command + (is_v4 ? tcp_over_v4 : tcp_over_v6) +
           write_short(body.size()) + body;
}

}  // namespace evenkeel::net
