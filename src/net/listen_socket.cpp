#include "evenkeel/net/listen_socket.h"

#include <fcntl.h>
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <unistd.h>

#include <cerrno>
#include <limits>
#include <vector>

namespace evenkeel::net {
namespace {

void set_option(const Fd& socket, int level, int option, bool on) {
    const int value = on ? 1 : 0;
    ::setsockopt(socket.get(), level, option, &value, sizeof value);
}

int get_option(const Fd& socket, int option) {
    int value = 0;
    socklen_t size = sizeof value;
    ::getsockopt(socket.get(), SOL_SOCKET, option, &value, &size);
    return value;
}

Fd open_socket(int family, bool is_udp) {
    return Fd(::socket(family, (is_udp ? SOCK_DGRAM : SOCK_STREAM) | SOCK_NONBLOCK | SOCK_CLOEXEC, 0));
}

void set_options(const Fd& socket, const SocketAddress& local, bool is_udp) {
    if (!is_udp) {
        set_option(socket, SOL_SOCKET, SO_REUSEADDR, true);  // For UDP it would let a second instance bind.
        set_option(socket, IPPROTO_TCP, TCP_NODELAY, true);  // Accepted sockets inherit it.
        return;
    }
    // A reply must come from the address that was asked, which only a wildcard leaves in doubt.
    const bool is_v4 = local.family() == AF_INET;
    set_option(socket, is_v4 ? IPPROTO_IP : IPPROTO_IPV6, is_v4 ? IP_PKTINFO : IPV6_RECVPKTINFO,
               local.ip().is_unspecified());
    const int room = 4 << 20;  // For bursts; the kernel caps it at net.core.rmem_max.
    ::setsockopt(socket.get(), SOL_SOCKET, SO_RCVBUF, &room, sizeof room);
}

bool start_listening(const Fd& socket) {
    return ::listen(socket.get(), std::numeric_limits<int>::max()) == 0;
}

/// A datagram socket finds out whether the path is bound, without showing up there as a client.
void remove_if_stale(const std::string& path) {
    struct stat status{};
    if (::lstat(path.c_str(), &status) != 0 || !S_ISSOCK(status.st_mode)) return;
    const SocketAddress address = SocketAddress::of_path(path);
    const Fd socket = open_socket(AF_UNIX, true);
    if (::connect(socket.get(), address.get(), address.size()) != 0 && errno == ECONNREFUSED)
        ::unlink(path.c_str());
}

Result<SharedSocket> listen_on_path(const ListenAddress& address, std::span<const SharedSocket> ours) {
    const char* path = address.path.c_str();
    for (const SharedSocket& socket : ours) {
        // If the file has been deleted, no client can reach the socket any more.
        if (socket->address == address && (::access(path, F_OK) == 0 || errno != ENOENT)) return socket;
    }
    if (struct stat status{}; ::lstat(path, &status) == 0 && !S_ISSOCK(status.st_mode))
        return Error{"cannot listen on " + address.to_string() + ": a file is there that is not a socket"};
    remove_if_stale(address.path);
    const SocketAddress local = SocketAddress::of_path(address.path);
    Fd socket = open_socket(AF_UNIX, false);
    if (!socket || ::bind(socket.get(), local.get(), local.size()) != 0 || !start_listening(socket) ||
        ::fchmodat(AT_FDCWD, path, DEFFILEMODE, AT_SYMLINK_NOFOLLOW) != 0)
        return errno_error("cannot listen on " + address.to_string());
    return std::make_shared<const ListenSocket>(address, std::move(socket));
}

}  // namespace

ListenSocket::ListenSocket(ListenAddress bound_to, Fd socket)
    : address(std::move(bound_to)), fd(std::move(socket)), is_udp(get_option(fd, SO_TYPE) == SOCK_DGRAM) {}

ListenSocket::~ListenSocket() {
    fd.reset();
    if (address.is_unix()) remove_if_stale(address.path);
}

bool ListenSocket::is_listening() const {
    return is_udp || get_option(fd, SO_ACCEPTCONN) != 0;
}

Result<SharedSocket> listen_on(const ListenAddress& wanted, bool is_udp, std::span<const SharedSocket> ours) {
    if (wanted.is_unix()) return listen_on_path(wanted, ours);
    const HostPort& address = wanted.host_port;
    std::vector<const Fd*> sharing_port;
    for (const SharedSocket& socket : ours) {
        if (socket->is_udp != is_udp) continue;
        if (socket->address == wanted && (socket->is_listening() || start_listening(socket->fd)))
            return socket;
        if (socket->address.host_port.port == address.port) sharing_port.push_back(&socket->fd);
    }

    SocketAddress local(IpAddress::parse(address.host).value_or(IpAddress()), address.port);
    Fd socket = open_socket(local.family(), is_udp);
    if (!socket && errno == EAFNOSUPPORT && address.host.empty()) {
        local = SocketAddress(IpAddress::parse("0.0.0.0").value_or(IpAddress()), address.port);
        socket = open_socket(AF_INET, is_udp);
    }
    const std::string what = "cannot listen on " + address.to_string();
    if (!socket) return errno_error(what);

    if (local.family() == AF_INET6) set_option(socket, IPPROTO_IPV6, IPV6_V6ONLY, !address.host.empty());
    set_options(socket, local, is_udp);

    if (!sharing_port.empty()) sharing_port.push_back(&socket);
    for (const Fd* sharer : sharing_port) set_option(*sharer, SOL_SOCKET, SO_REUSEPORT, true);
    const bool listening =
        ::bind(socket.get(), local.get(), local.size()) == 0 && (is_udp || start_listening(socket));
    const Error failure = listening ? Error{} : errno_error(what);
    for (const Fd* sharer : sharing_port) set_option(*sharer, SOL_SOCKET, SO_REUSEPORT, false);

    if (!listening) return failure;
    return std::make_shared<const ListenSocket>(wanted, std::move(socket));
}

}  // namespace evenkeel::net
