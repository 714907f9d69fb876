#pragma once

#include <doctest/doctest.h>

#include <ostream>

#include "../../../src/event/schedule.h"
#include "evenkeel/config/load.h"
#include "evenkeel/discovery/sources.h"
#include "evenkeel/upstream/lease.h"

namespace evenkeel::upstream {

/// One worker's pool on a loop whose time the test sets. Backends are known by their ports.
class PoolFixture {
public:
    /// A request, which writes down what happens to it.
    struct Request final : Lease::Holder, Selector::Waiter {
        explicit Request(PoolFixture& fixture, const Affinity& affinity = {})
            : lease(fixture.loop, selector, *this) {
            selector.begin(fixture.pool, affinity, {});
        }

        /// The port of its next backend, or 0.
        int select(Budget budget = Budget::exempt, Recall recall = Recall::allowed) {
            return selector.select(lease, budget, recall) ? port() : 0;
        }
        bool wait() { return selector.wait(lease, *this); }
        int port() const {
            return lease.member() ? std::stoi(lease.member()->backend->name.substr(host.size())) : 0;
        }

        void on_revoked() override { events += "revoked"; }
        void on_backend_hung() override { events += "hung"; }
        void on_dequeued() override { events += "dequeued"; }
        void on_rejected(Shortage /*shortage*/) override { events += "rejected"; }
        bool has_client_left() const override { return has_left; }

        Selector selector;
        Lease lease;
        std::string events;
        bool has_left = false;
    };

    /// `keys` are more lines of [[upstream]], and `backends` its list with "@" for the host.
    void configure(std::string backends, const std::string& keys = "balance = 'round_robin'") {
        for (std::size_t at = 0; (at = backends.find('@')) != std::string::npos;)
            backends.replace(at, 1, host);
        const Result<config::Config> parsed = config::parse(
            "[[listener]]\nlisten = ':1'\n[[upstream]]\nname = 'api'\nbackends = [" + backends + "]\n" + keys,
            "test");
        REQUIRE_MESSAGE(static_cast<bool>(parsed), parsed.error().message);
        upstreams_ = assemble(*parsed, {}, upstreams_, discovery::Sources(loop, nullptr), 1);
        if (!pool)
            pool = std::make_shared<Pool>(loop, 0, reporter_, upstreams_[0]->state, [](std::size_t) {});
        pool->update(upstreams_[0], drain_timeout);
    }

    Backend& backend(int port) const {
        return *std::ranges::find(upstreams_[0]->entries, std::string(host) + std::to_string(port),
                                  [](const Entry& entry) { return entry.backend->name; })
                    ->backend;
    }

    /// The ports that this many requests go to, one after another.
    std::string spread(int count, const Affinity& affinity = {}) {
        std::string ports;
        for (int i = 0; i < count; ++i) ports += std::to_string(Request(*this, affinity).select());
        return ports;
    }

    /// Runs the timers and tasks of that much time.
    void pass(Duration time) {
        for (const TimePoint until = now + time; now < until;) {
            now += std::min<Duration>(10ms, until - now);
            turn();
            loop.schedule().run_due(loop.running_time());
            turn();
        }
    }

    static constexpr std::string_view host = "192.0.2.1:";
    static constexpr Duration drain_timeout = 3s;
    static inline TimePoint now{1h};

    event::Loop loop{[] { return now; }};
    std::vector<Report> reports;

private:
    void turn() {
        loop.post([this] { loop.stop(); });
        loop.run();
    }

    Reporter reporter_{loop, [this](const Batch& batch) {
                           reports.insert(reports.end(), batch.reports.begin(), batch.reports.end());
                       }};
    Upstreams upstreams_;

public:
    std::shared_ptr<Pool> pool;
};

}  // namespace evenkeel::upstream
