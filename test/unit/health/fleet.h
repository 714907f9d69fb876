#pragma once

#include <algorithm>
#include <functional>
#include <string>
#include <vector>

#include "evenkeel/config/load.h"
#include "evenkeel/health/health_policy.h"

namespace evenkeel::health {

/// Backends under a policy. A request is a letter: '.' passes, 'x' gets a 500, '4' a 404, 'c' is refused,
/// 's' is slow, and 'h' is held until it is overdue.
class Fleet {
public:
    explicit Fleet(std::size_t count, const std::string& passive = "",
                   const std::string& probes = "enabled = false")
        : members_(count),
          streaks_(count),
          policy_(Random(1), [this](HealthState&, const Transition& transition) {
              if (!transition.summary.empty()) said = transition.summary + ": " + transition.cause;
          }) {
        configure(passive, probes);
    }

    void configure(const std::string& passive, const std::string& probes = "enabled = false") {
        std::vector<HealthState*> members(members_.size());
        std::ranges::transform(members_, members.begin(), [](HealthState& member) { return &member; });
        const std::string text =
            "[[listener]]\nlisten = ':1'\n[[upstream]]\nname = 'a'\nbackends = 'a:1'\npassive = {" + passive +
            "}\nhealth_check = {" + probes + "}";
        policy_.configure(config::parse(text, "test")->upstreams.at(0), members, now);
    }

    /// One letter for each backend in turn; a space skips one.
    void rounds(int count, std::string_view round) {
        for (int i = 0; i < count; ++i) {
            for (std::size_t backend = 0; backend < round.size(); ++backend)
                serve(backend, round.substr(backend, 1));
        }
    }

    void serve(std::size_t backend, std::string_view requests) {
        for (const char request : requests) {
            if (request == ' ') continue;
            const TimePoint began = now;
            now += request == 's' ? 800ms : 5ms;
            if (request == 'h') now = began + policy_.overdue_after();
            report(backend, request, began);
        }
    }

    void report(std::size_t backend, char request, TimePoint began) {
        Outcome outcome{began, now - began, std::nullopt, 0, "status 500"};
        if (request == 'h') {
            adjust(outcome);
            policy_.record_overdue(members_[backend], outcome, now);
            return;
        }
        if (request == '4') outcome.rejection = 404;
        if (request == 'x' || request == 'c')
            outcome.failure = request == 'x' ? Failure::status : Failure::connect;
        outcome.failures_in_a_row = streaks_[backend] = outcome.failure ? streaks_[backend] + 1 : 0;
        adjust(outcome);
        policy_.record(members_[backend], outcome, now);
    }

    void recall(std::size_t backend) { policy_.recall_for_request(members_[backend], now, now); }

    void probe(std::size_t backend, std::string_view results, bool proves_reachable = true) {
        for (const char result : results)
            policy_.record(members_[backend], ProbeResult{result == '+', "", proves_reachable}, now);
    }

    void probe(std::size_t backend, const ProbeResult& result) {
        policy_.record(members_[backend], result, now);
    }

    /// After `time`, a letter each: '.' in service, 'E' ejected, 't' on trial, 'D' down, '?' pending.
    std::string after(Duration time = 150ms) {
        now += time;
        policy_.advance(now);
        std::string states;
        for (const HealthState& member : members_) {
            const char circuit = std::string_view(".Et")[static_cast<std::size_t>(member.circuit.state())];
            const char unless_down = member.pending_ejection ? '?' : circuit;
            states += member.probes.is_up() ? unless_down : 'D';
        }
        return states;
    }

    /// Waits for the first backend's trial, and returns how many whole seconds that took.
    std::int64_t wait_for_trial() {
        const TimePoint start = now;
        while (after(10ms)[0] != 't' && now < start + 1h) continue;
        return (now - start) / 1s;
    }

    const HealthState& operator[](std::size_t backend) const { return members_[backend]; }

    TimePoint now{1h};
    std::string said;
    std::function<void(Outcome&)> adjust = [](Outcome&) {};

private:
    std::vector<HealthState> members_;
    std::vector<int> streaks_;
    HealthPolicy policy_;
};

}  // namespace evenkeel::health
