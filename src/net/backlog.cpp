#include "backlog.h"

#include <algorithm>
#include <cerrno>
#include <deque>
#include <map>
#include <string>

#include "evenkeel/event/timer.h"

namespace evenkeel::net::backlog {
namespace {

constexpr Duration retry_period = 2ms;

struct Waiter {
    int socket;
    OnDialled on_dialled;
};

struct Queue;

/// By path. None is empty.
thread_local std::map<std::string, std::unique_ptr<Queue>> queues;

struct Queue : event::Disposable {
    Queue(event::Loop& on, const SocketAddress& to)
        : loop(on), address(to), timer(on, event::Callback::to<&Queue::retry>(this)) {
        timer.expire_in(retry_period);
    }

    void retry() {
        while (!waiters.empty()) {
            const int error =
                ::connect(waiters.front().socket, address.get(), address.size()) == 0 ? 0 : errno;
            if (error == EAGAIN) break;
            waiters.front().on_dialled(error);
            waiters.pop_front();
        }
        timer.expire_in(retry_period);
        end_if_empty();
    }

    void end_if_empty() {
        if (!waiters.empty()) return;
        timer.cancel();
        loop.dispose(std::move(queues.extract(address.to_string()).mapped()));
    }

    event::Loop& loop;
    SocketAddress address;
    event::Timer timer;
    std::deque<Waiter> waiters;
};

}  // namespace

bool has_waiters(const SocketAddress& address) {
    return !queues.empty() && queues.contains(address.to_string());
}

void join(event::Loop& loop, const Fd& socket, const SocketAddress& address, OnDialled on_dialled) {
    std::unique_ptr<Queue>& queue = queues[address.to_string()];
    if (!queue) queue = std::make_unique<Queue>(loop, address);
    queue->waiters.push_back({socket.get(), std::move(on_dialled)});
}

void leave(const Fd& socket) {
    for (const auto& [path, queue] : queues) {
        const auto found = std::ranges::find(queue->waiters, socket.get(), &Waiter::socket);
        if (found == queue->waiters.end()) continue;
        queue->waiters.erase(found);
        queue->end_if_empty();
        return;
    }
}

}  // namespace evenkeel::net::backlog
