#include "evenkeel/net/acceptor.h"

#include <sys/eventfd.h>
#include <sys/socket.h>

#include <cerrno>

#include "evenkeel/net/fault.h"

namespace evenkeel::net {
namespace {

thread_local List<Acceptor> resting;

}  // namespace

bool ConnectionLimit::acquire() {
    int open = open_;
    while (open < limit_) {
        if (open_.compare_exchange_weak(open, open + 1)) return true;
    }
    return false;
}

bool ListenerLimit::acquire() const {
    int open = ++*own;
    if (!most) return true;
    for (const Count& other : others) open += *other;
    if (open > *most) release();
    return open <= *most;
}

Acceptor::Acceptor(event::Loop& loop, SharedSocket socket, ConnectionLimit& limit, OnClient on_client,
                   const ListenerLimit* listener_limit)
    : Watcher(loop),
      socket_(std::move(socket)),
      limit_(limit),
      on_client_(std::move(on_client)),
      listener_limit_(listener_limit),
      rest_timer_(loop, event::Callback::to<&Acceptor::start_watching>(this)) {
    start_watching();
}

void Acceptor::accept_queued() {
    accept_up_to(SOMAXCONN);
}

void Acceptor::resume_all() {
    if (resting.empty()) return;
    resting.for_each([](Acceptor& acceptor) {
        if (acceptor.acquire().has_value()) return;
        acceptor.release();
        acceptor.start_watching();
    });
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
        if (const std::optional<int> reached = acquire()) {
            if (accepted == 0) rest(fmt::format("the limit of {} is reached (max_connections)", *reached));
            return;
        }
        sockaddr_storage storage{};
        socklen_t size = sizeof storage;
        auto* peer = reinterpret_cast<sockaddr*>(&storage);
        Fd client(::accept4(socket_->fd.get(), peer, &size, SOCK_NONBLOCK | SOCK_CLOEXEC));
        if (!client) {
            const int error = errno;
            release();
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

std::optional<int> Acceptor::acquire() {
    if (!limit_.acquire()) return limit_.limit();
    if (listener_limit_ == nullptr || listener_limit_->acquire()) return std::nullopt;
    limit_.release();
    return listener_limit_->most;
}

void Acceptor::release() {
    limit_.release();
    if (listener_limit_ != nullptr) listener_limit_->release();
}

void Acceptor::rest(std::string_view cause) {
    if (limit_.throttle().allows(loop().now())) {
        log::warn("new connections to {} must wait: {}", socket_->address.to_string(), cause);
    }
    unwatch();
    resting.push_back(*this);
    rest_timer_.expire_in(20ms);
}

void Acceptor::start_watching() {
    unlink();
    rest_timer_.cancel();
    watch(socket_->fd.get(), event::Interest::read);
}

}  // namespace evenkeel::net
