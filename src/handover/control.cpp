#include "evenkeel/handover/control.h"

#include <fmt/format.h>
#include <sys/socket.h>
#include <sys/un.h>
#include <unistd.h>

#include <cerrno>

#include "evenkeel/base/log.h"

namespace evenkeel::handover {
namespace {

constexpr int most_clients = 16;

/// Calls `bind` or `connect`.
bool use_address(int (*call)(int, const sockaddr*, socklen_t), const Fd& socket, pid_t process) {
    sockaddr_un address{AF_UNIX, {}};
    const std::size_t size =
        fmt::format("evenkeel-{}", process).copy(&address.sun_path[1], sizeof address.sun_path - 1);
    return call(socket.get(), reinterpret_cast<const sockaddr*>(&address),
                static_cast<socklen_t>(offsetof(sockaddr_un, sun_path) + 1 + size)) == 0;
}

ucred peer_of(const Fd& socket) {
    ucred peer{-1, static_cast<uid_t>(-1), static_cast<gid_t>(-1)};
    socklen_t size = sizeof peer;
    ::getsockopt(socket.get(), SOL_SOCKET, SO_PEERCRED, &peer, &size);
    return peer;
}

}  // namespace

ControlSocket::ControlSocket(event::Loop& loop, OnCommand on_command)
    : Watcher(loop),
      socket_(::socket(AF_UNIX, SOCK_SEQPACKET | SOCK_NONBLOCK | SOCK_CLOEXEC, 0)),
      on_command_(std::move(on_command)) {
    if (use_address(::bind, socket_, ::getpid()) && ::listen(socket_.get(), most_clients) == 0) {
        listen();
    } else {
        log::warn("{}", errno_error("commands with --pid will get no answer, for lack of a socket").message);
    }
}

void ControlSocket::on_ready(bool /*readable*/, bool /*writable*/) {
    Fd socket(::accept4(socket_.get(), nullptr, nullptr, SOCK_CLOEXEC));
    if (!socket) {  // Out of descriptors, it would stay readable.
        unwatch();
        retry_timer_.expire_in(100ms);
        return;
    }
    if (const uid_t user = peer_of(socket).uid; user != 0 && user != ::geteuid())
        return send(socket, "failed", "only root and the balancer's own user may ask this");
    std::erase_if(clients_, [](const auto& client) { return !client->socket(); });
    if (clients_.size() == most_clients) return send(socket, "failed", "too many commands are waiting");

    std::shared_ptr<Channel>& client = clients_.emplace_back();
    client = std::make_shared<Channel>(
        loop(), std::move(socket), [this, &client](std::string_view word, std::string_view) {
            if (word.empty()) return;
            on_command_(word, [client](std::string_view answer, std::string_view text) {
                send(client->socket(), answer, text);
            });
        });
}

Result<Fd> connect_to_process(pid_t process) {
    Fd socket(::socket(AF_UNIX, SOCK_SEQPACKET | SOCK_CLOEXEC, 0));
    // Anyone can take an abstract name.
    if (use_address(::connect, socket, process))
        return peer_of(socket).pid == process ? std::move(socket) : Fd();
    if (errno == ECONNREFUSED) return Fd();
    return errno_error(fmt::format("cannot reach process {}", process));
}

}  // namespace evenkeel::handover
