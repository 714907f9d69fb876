#include "evenkeel/net/acceptor.h"

#include <sys/eventfd.h>
#include <sys/socket.h>

#include <cerrno>

#include "evenkeel/net/fault.h"

namespace evenkeel::net {

bool ConnectionLimit::acquire() {
    int open = open_;
    while (open < limit_) {
        if (open_.compare_exchange_weak(open, open + 1)) return true;
    }
    return false;
}

Acceptor::Acceptor(event::Loop& loop, SharedSocket socket, ConnectionLimit& limit, OnClient on_client)
    : Watcher(loop),
      socket_(std::move(socket)),
      limit_(limit),
      on_client_(std::move(on_client)),
      rest_timer_(loop, event::Callback::to<&Acceptor::start_watching>(this)) {
    start_watching();
}

void Acceptor::accept_queued() {
    accept_up_to(SOMAXCONN);
}

void Acceptor::keep_descriptors_in_reserve() {
    constexpr std::size_t reserved = 4;
    while (reserve_.size() < reserved) {
        Fd placeholder(::eventfd(0, EFD_CLOEXEC));
        if (!placeholder) return;
        reserve_.push_back(std::move(placeholder));
    }
}

void Acceptor::on_ready(bool /*readable*/, bool /*writable*/) {
    constexpr int share_of_a_turn = 8;  // Small, so that other workers get their part of a burst.
    accept_up_to(share_of_a_turn);
}

void Acceptor::accept_up_to(int count) {
    for (int accepted = 0; accepted < count; ++accepted) {
        if (!limit_.acquire()) {
            if (accepted == 0)
                rest(fmt::format("the limit of {} is reached (max_connections)", limit_.limit()));
            return;
        }
        sockaddr_storage storage{};
        socklen_t size = sizeof storage;
        auto* peer = reinterpret_cast<sockaddr*>(&storage);
        Fd client(::accept4(socket_->fd.get(), peer, &size, SOCK_NONBLOCK | SOCK_CLOEXEC));
        if (!client) {
            const int error = errno;
            limit_.release();
            // Running out of descriptors is reported even when nobody else is waiting.
            if (accepted > 0 || (!Fault{error}.is_local_shortage() && error != EINVAL)) return;
            if (error == EMFILE && !reserve_.empty()) {
                reserve_.pop_back();
                accept_up_to(1);
                return;
            }
            socket_->failures.note_failure(loop().now());
            rest(error == EINVAL ? "the socket is no longer listening; a reload opens it again"
                                 : errno_text(error));
            return;
        }
        socket_->failures.note_success();
        on_client_(std::move(client), IpAddress::of(*peer));
    }
}

void Acceptor::rest(std::string_view cause) {
    if (limit_.throttle().allows(loop().now())) {
        log::warn("new connections to {} must wait: {}", socket_->address.to_string(), cause);
    }
    unwatch();
    rest_timer_.expire_in(20ms);
}

void Acceptor::start_watching() {
    watch(socket_->fd.get(), event::Interest::read);
}

}  // namespace evenkeel::net
