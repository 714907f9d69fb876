#pragma once

#include <sys/socket.h>

#include <array>
#include <cstdint>
#include <optional>
#include <span>
#include <string>
#include <string_view>

#include "evenkeel/base/result.h"

namespace evenkeel {

/// An IPv4 or IPv6 address. IPv4 is held IPv4-mapped, so it is the same whichever socket it came by.
class IpAddress {
public:
    using Bytes = std::array<std::uint8_t, 16>;
    using Text = std::array<char, 46>;

    static std::optional<IpAddress> parse(std::string_view text);
    /// The peer of a Unix socket counts as 127.0.0.1.
    static IpAddress of(const sockaddr& address);
    /// From 4 or 16, in network order.
    static IpAddress of_bytes(std::string_view bytes);

    bool is_v4() const;
    bool is_unspecified() const;
    bool is_loopback() const;
    const Bytes& bytes() const { return bytes_; }

    /// Writes into `storage`, without allocating.
    std::string_view format(Text& storage) const;
    std::string to_string() const;

    auto operator<=>(const IpAddress&) const = default;

private:
    static IpAddress mapped(const void* v4);

    Bytes bytes_{};
};

/// A range of addresses: "10.0.0.0/8", or a single address.
class Cidr {
public:
    static Result<Cidr> parse(std::string_view text);

    bool contains(const IpAddress& address) const;
    std::string to_string() const;

    bool operator==(const Cidr&) const = default;

private:
    IpAddress network_;
    unsigned prefix_bits_ = 0;  ///< Of the 128-bit form.
};

bool any_contains(std::span<const Cidr> ranges, const IpAddress& address);

/// A host and port as people write them; nothing is resolved.
struct HostPort {
    std::string host;  ///< A name in lower case, an IP address without brackets, or empty as in ":80".
    std::uint16_t port = 0;

    /// `default_port` stands in for a missing one; without it the port is required.
    static Result<HostPort> parse(std::string_view text, std::uint16_t default_port = 0);

    /// The host as it stands in a URL: an IPv6 address in brackets.
    std::string url_host() const;
    std::string to_string() const;

    auto operator<=>(const HostPort&) const = default;
};

/// Where to accept clients.
struct ListenAddress {
    HostPort host_port;     ///< The host is an IP address, or empty for all of them.
    std::string path = {};  ///< Of a Unix socket, in place of `host_port`.

    bool is_unix() const { return !path.empty(); }
    std::string to_string() const { return is_unix() ? "unix:" + path : host_port.to_string(); }

    bool operator==(const ListenAddress&) const = default;
};

/// Something to bind or connect to: an IP address and port, or the path of a Unix socket.
class SocketAddress {
public:
    static constexpr std::size_t longest_path = 107;

    SocketAddress() = default;
    SocketAddress(const IpAddress& ip, std::uint16_t port);
    static SocketAddress of(const sockaddr_storage& storage, socklen_t size);
    static SocketAddress of_path(std::string_view path);

    /// A Unix socket stays as it is.
    SocketAddress with_port(std::uint16_t port) const;

    /// These two are not for a Unix socket.
    IpAddress ip() const { return IpAddress::of(*get()); }
    std::uint16_t port() const;

    /// This one is only for a Unix socket.
    std::string path() const { return to_string().substr(std::string_view("unix:").size()); }

    int family() const { return storage_.ss_family; }
    const sockaddr* get() const { return reinterpret_cast<const sockaddr*>(&storage_); }
    socklen_t size() const { return size_; }

    std::string to_string() const;

private:
    sockaddr_storage storage_{};
    socklen_t size_ = 0;
};

}  // namespace evenkeel
