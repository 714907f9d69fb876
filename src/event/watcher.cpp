#include "evenkeel/event/watcher.h"

#include <event2/event.h>
#include <event2/event_struct.h>
#include <sys/epoll.h>

namespace evenkeel::event {
namespace {

static_assert(sizeof(::event) <= EventStorage::size);

short flags_of(Interest interest) {
    switch (interest) {
        case Interest::read_exclusive:
        case Interest::read: return EV_PERSIST | EV_READ;
        case Interest::write: return EV_PERSIST | EV_WRITE;
        case Interest::read_write: return EV_PERSIST | EV_READ | EV_WRITE;
        case Interest::arrivals: return EV_PERSIST | EV_READ | EV_ET;
        case Interest::none: break;
    }
    return 0;
}

/// libevent 2.1 has no flag for this, so its entry is replaced by one that differs in nothing else.
void make_exclusive(int epoll, int fd) {
    epoll_event entry{EPOLLIN | EPOLLEXCLUSIVE, {.fd = fd}};
    if (::epoll_ctl(epoll, EPOLL_CTL_DEL, fd, nullptr) != 0 ||
        ::epoll_ctl(epoll, EPOLL_CTL_ADD, fd, &entry) == 0)
        return;
    entry.events = EPOLLIN;
    ::epoll_ctl(epoll, EPOLL_CTL_ADD, fd, &entry);
}

}  // namespace

void Watcher::change(int fd, Interest interest) {
    if (interest_ != Interest::none) event_del(event_.get());
    interest_ = interest;
    if (interest == Interest::none) return;

    const auto dispatch = [](int, short ready, void* self) {
        static_cast<Watcher*>(self)->on_ready((ready & EV_READ) != 0, (ready & EV_WRITE) != 0);
    };
    event_assign(event_.get(), loop_.base(), fd, flags_of(interest), dispatch, this);
    event_add(event_.get(), nullptr);
    if (interest == Interest::read_exclusive) make_exclusive(loop_.epoll_descriptor(), fd);
}

}  // namespace evenkeel::event
