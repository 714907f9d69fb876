#pragma once

#include <atomic>
#include <memory>
#include <span>

#include "evenkeel/base/address.h"
#include "evenkeel/base/fd.h"
#include "evenkeel/base/result.h"
#include "evenkeel/base/time.h"

namespace evenkeel::net {

/// For how long every attempt to accept has failed. Any thread may write and read it.
class AcceptFailures {
public:
    void note_success() {
        if (latest_.load(std::memory_order_relaxed) != TimePoint()) latest_ = TimePoint();
    }

    void note_failure(TimePoint now) {
        if (now - latest_.load() > longest_gap) first_ = now;
        latest_ = now;
    }

    Duration lasted(TimePoint now) const {
        const TimePoint latest = latest_;
        return now - latest > longest_gap ? 0s : latest - first_.load();
    }

private:
    /// While a client waits, attempts come far more often than this.
    static constexpr Duration longest_gap = 1s;

    std::atomic<TimePoint> first_{};
    std::atomic<TimePoint> latest_{};
};

/// A listening socket. Every worker accepts from the same one, so a wedged worker is handed nothing,
/// and a second instance on the port is an error. It closes when its last owner releases it.
struct ListenSocket {
    ListenSocket(ListenAddress bound_to, Fd socket);
    /// Removes a Unix socket's file, unless another process of an upgrade still has the socket.
    ~ListenSocket();

    /// Another program, such as `ss --kill`, can make the socket stop listening.
    bool is_listening() const;

    ListenAddress address;
    Fd fd;
    bool is_udp;
    mutable AcceptFailures failures;
};

using SharedSocket = std::shared_ptr<const ListenSocket>;

/// Returns the one of `ours` that has this address, or else binds a new one. The new one may overlap
/// with ours, as when a reload turns ":80" into "10.0.0.1:80". An empty host means every address. A Unix
/// socket replaces a stale one, and is open to all users who can reach its folder.
Result<SharedSocket> listen_on(const ListenAddress& address, bool is_udp, std::span<const SharedSocket> ours);

}  // namespace evenkeel::net
