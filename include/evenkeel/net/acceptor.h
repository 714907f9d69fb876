#pragma once

#include <atomic>
#include <functional>
#include <memory>
#include <optional>
#include <vector>

#include "evenkeel/base/log.h"
#include "evenkeel/event/timer.h"
#include "evenkeel/event/watcher.h"
#include "evenkeel/net/listen_socket.h"

namespace evenkeel::net {

/// Bounds the clients of any number of acceptors, on any threads.
class ConnectionLimit {
public:
    void set(int limit) { limit_ = limit; }
    int limit() const { return limit_; }
    int open() const { return open_; }

    [[nodiscard]] bool acquire();
    void release() { --open_; }

    /// Throttles warnings about reaching this limit or the system's.
    log::Throttle& throttle() { return throttle_; }

private:
    std::atomic<int> limit_ = 0;
    std::atomic<int> open_ = 0;
    log::Throttle throttle_;
};

/// Bounds the clients of one listener, over all its sockets and threads. Each socket has its own count, which
/// stays right when a reload moves the socket to another listener.
struct ListenerLimit {
    using Count = std::shared_ptr<std::atomic<int>>;

    [[nodiscard]] bool acquire() const;
    void release() const { --*own; }

    Count own = std::make_shared<std::atomic<int>>(0);
    std::vector<Count> others = {};
    std::optional<int> most = {};
};

/// Accepts clients on one loop. At a limit it leaves them in the kernel's queue, and looks again shortly or
/// at `resume_all`.
class Acceptor final : event::Watcher, public Link<Acceptor> {
public:
    /// Must release the limits when the client has gone.
    using OnClient = std::function<void(Fd socket, const IpAddress& peer)>;

    Acceptor(event::Loop& loop, SharedSocket socket, ConnectionLimit& limit, OnClient on_client,
             const ListenerLimit* listener_limit = nullptr);
    ~Acceptor() { unwatch(); }

    /// Has a new client wake one of `count` loops, and not all. This is the loop at `index`.
    void share(std::size_t index, std::size_t count);

    /// Accepts the clients that are already in the backlog, which closing the socket would reset.
    void accept_queued();

    /// A client has gone, which may leave room for this thread's resting acceptors.
    static void resume_all();

    /// Reserves a few descriptors, to accept with when the process has no others. Call it again when a client
    /// has gone.
    void keep_descriptors_in_reserve();

    const SharedSocket& socket() const { return socket_; }

private:
    void on_ready(bool readable, bool writable) override;
    /// Returns how many it has accepted.
    int accept_up_to(int count);
    /// Nothing if there is room for a client, and otherwise the limit that is reached.
    std::optional<int> acquire();
    void release();
    void rest(std::string_view cause);
    void start_watching();
    void look_for_overlooked();

    SharedSocket socket_;
    ConnectionLimit& limit_;
    OnClient on_client_;
    const ListenerLimit* listener_limit_;
    std::vector<Fd> reserve_;
    int single_accepts_left_ = 0;
    event::Timer rest_timer_;
    Duration look_period_{};  ///< Zero unless it is shared.
    event::Timer look_timer_{loop(), event::Callback::to<&Acceptor::look_for_overlooked>(this)};
};

}  // namespace evenkeel::net
