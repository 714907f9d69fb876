#include "evenkeel/base/address.h"

#include <arpa/inet.h>
#include <fmt/format.h>
#include <netinet/in.h>
#include <sys/un.h>

#include <algorithm>
#include <cstring>

#include "evenkeel/base/text.h"

namespace evenkeel {
namespace {

constexpr std::array<std::uint8_t, 12> mapped_prefix{0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0xFF, 0xFF};
constexpr std::size_t v4_offset = mapped_prefix.size();
constexpr unsigned v4_offset_bits = 8 * v4_offset;

bool is_host_name(std::string_view name) {
    if (name.ends_with('.')) name.remove_suffix(1);
    const std::vector<std::string_view> labels = split(name, '.');
    const auto is_label = [](std::string_view label) {
        return !label.empty() && label.size() <= 63 &&
               label.find_first_not_of("abcdefghijklmnopqrstuvwxyz0123456789-_") == std::string_view::npos;
    };
    // A last label of digits alone is a mistyped IPv4 address.
    return name.size() <= 253 && std::ranges::all_of(labels, is_label) &&
           !std::ranges::all_of(labels.back(), is_digit);
}

}  // namespace

IpAddress IpAddress::mapped(const void* v4) {
    IpAddress address;
    std::ranges::copy(mapped_prefix, address.bytes_.begin());
    std::memcpy(&address.bytes_[v4_offset], v4, sizeof(in_addr));
    return address;
}

std::optional<IpAddress> IpAddress::parse(std::string_view text) {
    if (text.find('\0') != std::string_view::npos) return std::nullopt;
    const std::string terminated(text);
    IpAddress address;
    if (inet_pton(AF_INET6, terminated.c_str(), address.bytes_.data()) == 1) return address;
    if (in_addr v4{}; inet_pton(AF_INET, terminated.c_str(), &v4) == 1) return mapped(&v4);
    return std::nullopt;
}

IpAddress IpAddress::of(const sockaddr& address) {
    if (address.sa_family == AF_INET) return mapped(&reinterpret_cast<const sockaddr_in&>(address).sin_addr);
    if (address.sa_family == AF_UNIX) return mapped(std::array<std::uint8_t, 4>{127, 0, 0, 1}.data());
    IpAddress ip;
    std::memcpy(ip.bytes_.data(), &reinterpret_cast<const sockaddr_in6&>(address).sin6_addr,
                sizeof(in6_addr));
    return ip;
}

bool IpAddress::is_v4() const {
    return std::equal(mapped_prefix.begin(), mapped_prefix.end(), bytes_.begin());
}

IpAddress IpAddress::of_bytes(std::string_view bytes) {
    if (bytes.size() == 4) return mapped(bytes.data());  // NOLINT(bugprone-suspicious-stringview-data-usage)
    IpAddress address;
    std::ranges::copy(bytes.substr(0, address.bytes_.size()), address.bytes_.begin());
    return address;
}

bool IpAddress::is_loopback() const {
    return is_v4() ? bytes_[v4_offset] == 127
                   : std::memcmp(bytes_.data(), &in6addr_loopback, bytes_.size()) == 0;
}

bool IpAddress::is_unspecified() const {
    return std::all_of(bytes_.begin() + (is_v4() ? v4_offset : 0), bytes_.end(),
                       [](std::uint8_t byte) { return byte == 0; });
}

std::string_view IpAddress::format(Text& storage) const {
    if (!is_v4()) return inet_ntop(AF_INET6, bytes_.data(), storage.data(), sizeof storage);

    // This runs for every request, and inet_ntop goes through sprintf.
    char* end = storage.data();
    for (std::size_t i = v4_offset; i < bytes_.size(); ++i) {
        end = std::to_chars(end, end + 3, bytes_[i]).ptr;
        *end++ = '.';
    }
    return {storage.data(), end - 1};
}

std::string IpAddress::to_string() const {
    Text storage{};
    return std::string(format(storage));
}

Result<Cidr> Cidr::parse(std::string_view text) {
    text = trim(text);
    const std::size_t slash = text.find('/');
    const std::string_view address = text.substr(0, slash);
    const std::optional<IpAddress> network = IpAddress::parse(address);
    if (!network) {
        return Error{
            fmt::format(R"({} is not an IP address or a range like "10.0.0.0/8")", quoted_string(text))};
    }
    const unsigned width = address.find(':') == std::string_view::npos ? 32 : 128;
    const std::optional<unsigned> bits =
        slash == std::string_view::npos ? width : parse_integer<unsigned>(text.substr(slash + 1));
    const unsigned least = network->is_v4() ? width - 32 : 0;  // "::ffff:" is part of every IPv4 address.
    if (!bits || *bits < least || *bits > width) {
        return Error{
            fmt::format("the prefix length in {} must be from {} to {}", quoted_string(text), least, width)};
    }
    Cidr cidr;
    cidr.network_ = *network;
    cidr.prefix_bits_ = *bits + 128 - width;
    return cidr;
}

bool Cidr::contains(const IpAddress& address) const {
    if (address.is_v4() != network_.is_v4()) return false;
    const std::size_t whole = prefix_bits_ / 8;
    const unsigned spare = prefix_bits_ % 8;
    if (std::memcmp(address.bytes().data(), network_.bytes().data(), whole) != 0) return false;
    return spare == 0 || (address.bytes()[whole] ^ network_.bytes()[whole]) >> (8 - spare) == 0;
}

bool any_contains(std::span<const Cidr> ranges, const IpAddress& address) {
    return std::ranges::any_of(ranges, [&](const Cidr& range) { return range.contains(address); });
}

std::string Cidr::to_string() const {
    if (prefix_bits_ == 128) return network_.to_string();
    const unsigned hidden = network_.is_v4() ? std::min(prefix_bits_, v4_offset_bits) : 0;
    return fmt::format("{}/{}", network_.to_string(), prefix_bits_ - hidden);
}

Result<HostPort> HostPort::parse(std::string_view text, std::uint16_t default_port) {
    text = trim(text);
    const auto problem = [&](std::string_view what) {
        return Error{fmt::format("{} {}", quoted_string(text), what)};
    };

    const bool bracketed = text.starts_with('[');
    const std::size_t host_end = bracketed ? text.find(']') : text.find(':');
    if (bracketed ? host_end == std::string_view::npos : std::ranges::count(text, ':') > 1) {
        return problem(R"(is not HOST:PORT; an IPv6 address goes in brackets, like "[::1]:80")");
    }
    HostPort parsed{to_lower(bracketed ? text.substr(1, host_end - 1) : text.substr(0, host_end)),
                    default_port};
    const std::string_view rest = text.substr(std::min(text.size(), bracketed ? host_end + 1 : host_end));

    if (rest.empty() && default_port == 0) {
        const bool only_port = !text.empty() && std::ranges::all_of(text, is_digit);
        return problem(only_port ? "is only a port; write HOST:PORT" : "has no port; write HOST:PORT");
    }
    if (!rest.empty()) {
        parsed.port = rest.front() == ':' ? parse_integer<std::uint16_t>(rest.substr(1)).value_or(0) : 0;
        if (parsed.port == 0) return problem("needs a port from 1 to 65535");
    }
    if (const std::optional<IpAddress> ip = IpAddress::parse(parsed.host)) {
        parsed.host = ip->to_string();
    } else if (bracketed || (!parsed.host.empty() && !is_host_name(parsed.host))) {
        return problem("has neither a valid host name nor an IP address");
    }
    return parsed;
}

std::string HostPort::url_host() const {
    return host.find(':') == std::string::npos ? host : "[" + host + "]";
}

std::string HostPort::to_string() const {
    return fmt::format("{}:{}", url_host(), port);
}

SocketAddress::SocketAddress(const IpAddress& ip, std::uint16_t port) {
    if (ip.is_v4()) {
        auto& v4 = reinterpret_cast<sockaddr_in&>(storage_);
        v4.sin_family = AF_INET;
        v4.sin_port = htons(port);
        std::memcpy(&v4.sin_addr, &ip.bytes()[v4_offset], sizeof v4.sin_addr);
        size_ = sizeof v4;
    } else {
        auto& v6 = reinterpret_cast<sockaddr_in6&>(storage_);
        v6.sin6_family = AF_INET6;
        v6.sin6_port = htons(port);
        std::memcpy(&v6.sin6_addr, ip.bytes().data(), sizeof v6.sin6_addr);
        size_ = sizeof v6;
    }
}

SocketAddress SocketAddress::of_path(std::string_view path) {
    static_assert(longest_path + 1 == sizeof(sockaddr_un::sun_path));
    SocketAddress address;
    auto& local = reinterpret_cast<sockaddr_un&>(address.storage_);
    local.sun_family = AF_UNIX;
    path.copy(local.sun_path, longest_path);
    address.size_ = sizeof local;
    return address;
}

SocketAddress SocketAddress::with_port(std::uint16_t port) const {
    return family() == AF_UNIX ? *this : SocketAddress(IpAddress::of(*get()), port);
}

std::string SocketAddress::to_string() const {
    if (family() == AF_UNIX)
        return std::string("unix:") + reinterpret_cast<const sockaddr_un&>(storage_).sun_path;
    return HostPort{ip().to_string(), port()}.to_string();
}

std::uint16_t SocketAddress::port() const {
    return ntohs(family() == AF_INET ? reinterpret_cast<const sockaddr_in&>(storage_).sin_port
                                     : reinterpret_cast<const sockaddr_in6&>(storage_).sin6_port);
}

SocketAddress SocketAddress::of(const sockaddr_storage& storage, socklen_t size) {
    SocketAddress address;
    address.storage_ = storage;
    address.size_ = size;
    return address;
}

}  // namespace evenkeel
