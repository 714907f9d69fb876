#pragma once

#include <functional>
#include <map>
#include <memory>
#include <string>
#include <vector>

#include "evenkeel/access/log_buffer.h"
#include "evenkeel/auth/verifier.h"
#include "evenkeel/base/spares.h"
#include "evenkeel/compress/scheduler.h"
#include "evenkeel/event/short_timer.h"
#include "evenkeel/net/acceptor.h"
#include "evenkeel/proxy/handoff.h"
#include "evenkeel/proxy/listener.h"
#include "evenkeel/proxy/pulse.h"
#include "evenkeel/upstream/pool.h"

/// Traffic. Each `Worker` has a `Frontend` for each listener, which accepts clients, and passes them through
/// a `Handshaker` if there is TLS or a PROXY header. An HTTP client's requests go through `dispatch`, and an
/// `AuthGate` if they must wait for a login to be checked, to an `Exchange`, which sends each to a backend in
/// an `Attempt` and returns the response through the `ResponseFilters`. A TCP client becomes a `TcpRelay`,
/// and datagrams go to the `UdpRelay`.
namespace evenkeel::proxy {

class Exchange;
class Frontend;

/// All that a worker serves, as one immutable whole.
struct Snapshot {
    std::vector<Listener> listeners;
    upstream::Upstreams upstreams;
    Duration drain_timeout{};
    bool coalesces_wakeups = false;
    access::Writer* access_log = nullptr;  ///< It outlives the workers.
    config::AccessFormat access_format{};
    std::vector<std::string> access_headers;
};

using Pools = std::map<std::string, std::shared_ptr<upstream::Pool>>;

/// Moves traffic on one thread. A connection lives and dies on the worker that accepted it.
class Worker : NonMovable {
public:
    /// The worker's links to other threads.
    struct Links {
        net::ConnectionLimit& limit;
        const std::atomic<bool>& kill_switch;
        Pulse& pulse;
        upstream::SendBatch send_batch;
        /// Posts `serve_queue` to that worker.
        std::function<void(std::size_t worker, const std::string& upstream)> wake;
        /// Posts `accept_handoff` to that worker.
        std::function<void(std::size_t worker, std::shared_ptr<Handoff>)> pass;
        auth::Verifier::Submit hash;
    };

    Worker(event::Loop& loop, std::size_t index, const Links& links);
    ~Worker();

    /// Listeners and upstreams that the snapshot no longer has begin to drain.
    void apply(const Snapshot& snapshot, std::uint64_t generation);

    /// Takes a made-up request as far as the choice of a backend, which then counts as work.
    void self_test();
    void note_work() { links_.pulse.work.add(); }
    bool is_rejecting() const { return links_.kill_switch.load(std::memory_order_relaxed); }

    /// The health of one of this upstream's backends has changed.
    void refresh(const std::string& upstream);

    /// It is this worker's turn in the queue of that upstream.
    void serve_queue(const std::string& upstream);

    void pass(std::size_t worker, std::shared_ptr<Handoff> handoff) const {
        links_.pass(worker, std::move(handoff));
    }
    /// Takes the socket, unless this worker no longer has its listener.
    void accept_handoff(Handoff& handoff);

    event::Loop& loop() const { return loop_; }
    std::size_t index() const { return index_; }
    net::ConnectionLimit& limit() const { return links_.limit; }
    access::LogBuffer& log_buffer() { return log_buffer_; }
    auth::Verifier& verifier() { return verifier_; }
    compress::Scheduler& compression() { return compression_; }
    event::ShortTimer& short_timer() { return short_timer_; }

    /// Exchanges are reused, so that a request allocates nothing.
    std::unique_ptr<Exchange> take_exchange();
    void recycle(std::unique_ptr<Exchange> exchange);

private:
    void update_pools(const Snapshot& snapshot);
    void housekeep();
    void check_deliveries();

    event::Loop& loop_;
    std::size_t index_;
    Links links_;
    upstream::Reporter reporter_;
    access::LogBuffer log_buffer_;
    auth::Verifier verifier_;
    compress::Scheduler compression_;
    event::ShortTimer short_timer_{loop_};
    Spares<std::unique_ptr<Exchange>> spare_exchanges_;
    Pools pools_;
    std::vector<std::unique_ptr<Frontend>> frontends_;
    std::vector<std::unique_ptr<Frontend>> draining_;
    event::Timer housekeeping_timer_;
    event::Timer delivery_timer_{loop_, event::Callback::to<&Worker::check_deliveries>(this)};
};

}  // namespace evenkeel::proxy
