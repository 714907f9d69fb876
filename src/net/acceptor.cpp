#include "evenkeel/net/acceptor.h"

#include <fmt/format.h>
#include <poll.h>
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

void Acceptor::share(std::size_t index, std::size_t count) {
    constexpr Duration between_looks = 250ms;
    look_period_ = between_looks * static_cast<int>(count);
    look_timer_.expire_in(between_looks * static_cast<int>(index + 1));
    start_watching();
}

/// The one loop that a client woke may have been wedged just then, or have left in an upgrade.
void Acceptor::look_for_overlooked() {
    look_timer_.expire_in(look_period_);
    pollfd question{socket_->fd.get(), POLLIN, 0};
    if (!rest_timer_.is_set() && ::poll(&question, 1, 0) > 0) accept_queued();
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
    // An accept that finds nobody costs nearly as much as one that does, so after that we are slow to try
    // more.
    constexpr int single_accepts = 3;
    if (single_accepts_left_ > 0) {
        --single_accepts_left_;
        accept_up_to(1);
    } else if (accept_up_to(share_of_a_turn) <= 1) {
        single_accepts_left_ = single_accepts;
    }
}

int Acceptor::accept_up_to(int count) {
    for (int accepted = 0; accepted < count; ++accepted) {
        if (const std::optional<int> reached = acquire()) {
            if (accepted == 0) rest(fmt::format("the limit of {} is reached (max_connections)", *reached));
            return accepted;
        }
        sockaddr_storage storage{};
        socklen_t size = sizeof storage;
        auto* peer = reinterpret_cast<sockaddr*>(&storage);
        Fd client(::accept4(socket_->fd.get(), peer, &size, SOCK_NONBLOCK | SOCK_CLOEXEC));
        if (!client) {
            const int error = errno;
            release();
            // Running out of descriptors is reported even when nobody else is waiting.
            if (accepted > 0 || (!Fault{error}.is_local_shortage() && error != EINVAL)) return accepted;
            if (error == EMFILE && !reserve_.empty()) {
                reserve_.pop_back();
                return accept_up_to(1);
            }
            socket_->failures.note_failure(loop().now());
            rest(error == EINVAL ? "the socket is no longer listening; a reload opens it again"
                                 : errno_text(error));
            return accepted;
        }
        socket_->failures.note_success();
        on_client_(std::move(client), IpAddress::of(*peer));
    }
    return count;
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
    watch(socket_->fd.get(), look_period_ == 0s ? event::Interest::read : event::Interest::read_exclusive);
}

}  // namespace evenkeel::net
