#pragma once

#include <cstdint>

#include "evenkeel/event/event_storage.h"
#include "evenkeel/event/loop.h"

namespace evenkeel::event {

enum class Interest : std::uint8_t {
    none,
    read,
    write,
    read_write,
    /// Reports readable once for each arrival, not for as long as input waits. This is how a socket that
    /// is not being read still learns of a reset.
    arrivals,
    /// As `read`, but an arrival wakes just one of the sleeping loops that have this interest in the socket.
    read_exclusive,
};

constexpr Interest interest_in(bool read, bool write) {
    if (read) return write ? Interest::read_write : Interest::read;
    return write ? Interest::write : Interest::none;
}

/// Base of an object that waits for one descriptor. An error counts as readable and writable.
class Watcher : NonMovable {
public:
    Loop& loop() const { return loop_; }

protected:
    explicit Watcher(Loop& loop) : loop_(loop) {}
    ~Watcher() { unwatch(); }

    /// Costs a system call only when the interest changes.
    void watch(int fd, Interest interest) {
        if (interest != interest_) change(fd, interest);
    }

    /// Must come before the descriptor is closed.
    void unwatch() { watch(-1, Interest::none); }

    Interest interest() const { return interest_; }

    virtual void on_ready(bool readable, bool writable) = 0;

private:
    void change(int fd, Interest interest);

    Loop& loop_;
    EventStorage event_;
    Interest interest_ = Interest::none;
};

}  // namespace evenkeel::event
