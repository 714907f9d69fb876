#include "evenkeel/net/listen_socket.h"

#include <netinet/in.h>
#include <netinet/tcp.h>
#include <sys/socket.h>

#include <cerrno>
#include <limits>
#include <vector>

namespace evenkeel::net {
namespace {

void set_option(const Fd& socket, int level, int option, bool on) {
    const int value = on ? 1 : 0;
    ::setsockopt(socket.get(), level, option, &value, sizeof value);
}

Fd open_socket(int family) {
    return Fd(::socket(family, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0));
}

bool start_listening(const Fd& socket) {
    return ::listen(socket.get(), std::numeric_limits<int>::max()) == 0;
}

}  // namespace

bool ListenSocket::is_listening() const {
    int is_on = 0;
    socklen_t size = sizeof is_on;
    return ::getsockopt(fd.get(), SOL_SOCKET, SO_ACCEPTCONN, &is_on, &size) == 0 && is_on != 0;
}

Result<SharedSocket> listen_on(const HostPort& address, std::span<const SharedSocket> ours) {
    std::vector<const Fd*> sharing_port;
    for (const SharedSocket& socket : ours) {
        if (socket->address == address && (socket->is_listening() || start_listening(socket->fd)))
            return socket;
        if (socket->address.port == address.port) sharing_port.push_back(&socket->fd);
    }

    SocketAddress local(IpAddress::parse(address.host).value_or(IpAddress()), address.port);
    Fd socket = open_socket(local.family());
    if (!socket && errno == EAFNOSUPPORT && address.host.empty()) {
        local = SocketAddress(IpAddress::parse("0.0.0.0").value_or(IpAddress()), address.port);
        socket = open_socket(AF_INET);
    }
    const std::string what = "cannot listen on " + address.to_string();
    if (!socket) return errno_error(what);

    if (local.family() == AF_INET6) set_option(socket, IPPROTO_IPV6, IPV6_V6ONLY, !address.host.empty());
    set_option(socket, SOL_SOCKET, SO_REUSEADDR, true);
    set_option(socket, IPPROTO_TCP, TCP_NODELAY, true);  // Accepted sockets inherit it.

    if (!sharing_port.empty()) sharing_port.push_back(&socket);
    for (const Fd* sharer : sharing_port) set_option(*sharer, SOL_SOCKET, SO_REUSEPORT, true);
    const bool listening = ::bind(socket.get(), local.get(), local.size()) == 0 && start_listening(socket);
    const Error failure = listening ? Error{} : errno_error(what);
    for (const Fd* sharer : sharing_port) set_option(*sharer, SOL_SOCKET, SO_REUSEPORT, false);

    if (!listening) return failure;
    return std::make_shared<const ListenSocket>(address, std::move(socket));
}

}  // namespace evenkeel::net
