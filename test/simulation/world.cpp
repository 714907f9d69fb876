#include "world.h"

#include <array>
#include <cmath>
#include <numbers>
#include <queue>

#include "evenkeel/balance/balancer.h"
#include "evenkeel/config/load.h"
#include "evenkeel/health/health_policy.h"

namespace evenkeel::simulation {
namespace {

using health::Circuit;
using health::Failure;

constexpr std::size_t workers = 2;
constexpr Duration report_period = 50ms;
constexpr Duration advance_period = 25ms;

struct Backend : health::HealthState {
    int in_flight = 0;
    int failures_in_a_row = 0;
    Duration trial_slot_until{};
    Duration pause_begins{};
    Duration pause_ends{};
    bool has_done_harm = false;  ///< Since it was last ejected.
};

struct Event {
    enum class Kind : std::uint8_t { arrival, burst, answer, report, probe, advance };

    Duration time;
    Kind kind;
    std::size_t backend = 0;
    std::size_t worker = 0;
    Duration began = {};
    std::optional<Failure> failure = {};

    bool operator<(const Event& other) const { return time > other.time; }
};

class World {
public:
    explicit World(const Scenario& scenario)
        : scenario_(scenario),
          settings_(
              config::parse("[[listener]]\nlisten = ':1'\n[[upstream]]\nname = 'a'\nbackends = 'a:1'\n" +
                                scenario.settings,
                            "scenario")
                  ->upstreams.at(0)),
          random_(scenario.seed),
          backends_(scenario.backends),
          balancer_(0, Random(random_.next())),
          policy_(Random(random_.next()),
                  [this](health::HealthState& member, const health::Transition& transition) {
                      on_transition(static_cast<Backend&>(member), transition);
                  }) {
        std::vector<health::HealthState*> members;
        for (Backend& backend : backends_) {
            if (const config::HealthCheck* probes = settings_.probes())
                events_.push({scaled(probes->interval, chance()), Event::Kind::probe, members.size()});
            members.push_back(&backend);
        }
        policy_.configure(settings_, members, TimePoint());
        balancer_.set_weights(std::vector<double>(backends_.size(), 1));
        report_.fewest_healthy = backends_.size();
        events_.push({0s, Event::Kind::arrival});
        if (scenario.bad_burst > 0) events_.push({2s, Event::Kind::burst});
    }

    Report run() {
        while (events_.top().time < scenario_.length) {
            const Event event = events_.top();
            events_.pop();
            now_ = event.time;
            handle(event);
            if (!is_advancing_ && policy_.is_waiting()) {
                is_advancing_ = true;
                events_.push({now_ + advance_period, Event::Kind::advance});
            }
        }
        report_.out_at_the_end = backends_.size() - std::ranges::count_if(backends_, &Backend::is_peer);
        return report_;
    }

private:
    void handle(const Event& event) {
        switch (event.kind) {
            case Event::Kind::arrival:
                send(false);
                events_.push({now_ + exponential(scaled(1s, 1 / scenario_.requests_per_second)), event.kind});
                break;
            case Event::Kind::burst:
                for (int i = 0; i < scenario_.bad_burst; ++i) send(true);
                events_.push({now_ + 2s, event.kind});
                break;
            case Event::Kind::answer: answer(event); break;
            case Event::Kind::report: report(event.worker); break;
            case Event::Kind::probe:
                policy_.record(backends_[event.backend],
                               health::ProbeResult{!scenario_.own(event.backend, now_).refuses, ""},
                               TimePoint(now_));
                events_.push({now_ + settings_.probes()->interval, event.kind, event.backend});
                break;
            case Event::Kind::advance:
                is_advancing_ = false;
                policy_.advance(TimePoint(now_));
                break;
        }
    }

    /// A pending ejection moves no traffic to a standby.
    bool is_sole(std::size_t backend) const {
        return settings_.balance == config::Balance::first && backends_[backend].is_peer();
    }

    std::optional<std::size_t> choose() {
        const auto in_flight = [&](std::size_t i) { return backends_[i].in_flight; };
        const auto is_healthy = [&](std::size_t i) { return backends_[i].is_healthy(); };
        const auto is_free = [&](std::size_t i) {
            return is_healthy(i) && (!backends_[i].pending_ejection || is_sole(i)) &&
                   now_ >= backends_[i].trial_slot_until;
        };
        const std::optional<std::size_t> chosen = balancer_.choose(settings_.balance, is_free, in_flight);
        return chosen ? chosen : balancer_.choose(settings_.balance, is_healthy, in_flight);
    }

    void send(bool is_bad_url) {
        ++report_.requests;
        const std::optional<std::size_t> chosen = choose();
        if (!chosen) {
            ++report_.unserved;
            return;
        }
        Backend& backend = backends_[*chosen];
        ++backend.in_flight;
        if (backend.circuit.state() == Circuit::State::half_open) backend.trial_slot_until = now_ + 5s;

        const Condition shared = scenario_.shared(now_);
        const Condition own = scenario_.own(*chosen, now_);
        Event answer{now_ + latency() + shared.delay + own.delay, Event::Kind::answer, *chosen,
                     random_.below(workers), now_};
        if (scenario_.collector_pauses) answer.time = after_pause(backend, answer.time);
        if (chance() < own.error_share) answer.failure = Failure::status;
        if (own.refuses) {
            answer.failure = Failure::connect;
            answer.time = now_ + 200us;
        }
        if (answer.failure || own.delay > 0s) {
            ++report_.harmed;
            backend.has_done_harm = true;
        } else if (is_bad_url || chance() < shared.error_share) {
            answer.failure = Failure::status;
        }
        events_.push(answer);
    }

    /// As in the real workers, successes reach the policy late and in batches.
    void answer(const Event& event) {
        Backend& backend = backends_[event.backend];
        --backend.in_flight;
        backend.failures_in_a_row = event.failure ? backend.failures_in_a_row + 1 : 0;
        if (event.began + 5s == backend.trial_slot_until) backend.trial_slot_until = 0s;
        auto& batch = batches_.at(event.worker);
        batch.emplace_back(
            &backend,
            health::Outcome{
                TimePoint(event.began), now_ - event.began, event.failure, backend.failures_in_a_row, {}});
        if (settings_.balance == config::Balance::first) {
            // The hardest case: the bad URL cannot be told from the others by its path.
            batch.back().second.request = {.kind = 2, .url = 2};
            batch.back().second.tie = health::Tie::sole;
        }
        if (event.failure || policy_.is_confirming() || !backend.is_peer()) {
            report(event.worker);
        } else if (batch.size() == 1) {
            events_.push({now_ + report_period, Event::Kind::report, 0, event.worker});
        }
    }

    void report(std::size_t worker) {
        for (const auto& [backend, outcome] : batches_.at(worker))
            policy_.record(*backend, outcome, TimePoint(now_));
        batches_.at(worker).clear();
    }

    void on_transition(Backend& backend, const health::Transition& transition) {
        if (transition.kind != health::Transition::Kind::ejected) return;
        if (++report_.ejections == 1) report_.harmed_before_ejection = report_.harmed;
        const bool is_sick =
            scenario_.own(static_cast<std::size_t>(&backend - backends_.data()), now_) != Condition();
        if (!std::exchange(backend.has_done_harm, false) && !is_sick) ++report_.false_ejections;
        report_.longest_ejection =
            std::max(report_.longest_ejection, backend.circuit.ejected_until() - TimePoint(now_));
        report_.fewest_healthy = std::min<std::size_t>(
            report_.fewest_healthy, std::ranges::count_if(backends_, &Backend::is_healthy));
    }

    Duration latency() {
        const double normal =
            std::sqrt(-2 * std::log(1 - chance())) * std::cos(2 * std::numbers::pi * chance());
        const double tail = chance() < 0.002 ? random_.between(5, 50) : 1;
        return scaled(scenario_.median_latency, std::exp(normal) * tail);
    }

    Duration after_pause(Backend& backend, Duration answer) {
        if (now_ >= backend.pause_ends) {
            backend.pause_begins = std::max(backend.pause_ends, now_ - 2s) + exponential(30s);
            backend.pause_ends = backend.pause_begins + scaled(20ms, std::pow(100, chance()));
        }
        if (answer < backend.pause_begins || now_ >= backend.pause_ends) return answer;
        return answer + backend.pause_ends - std::max(now_, backend.pause_begins);
    }

    double chance() { return random_.between(0, 1); }
    Duration exponential(Duration mean) { return scaled(mean, -std::log(1 - chance())); }

    const Scenario& scenario_;
    const config::Upstream settings_;
    Random random_;
    std::vector<Backend> backends_;
    balance::Balancer balancer_;
    health::HealthPolicy policy_;
    std::priority_queue<Event> events_;
    std::array<std::vector<std::pair<Backend*, health::Outcome>>, workers> batches_;
    Duration now_{};
    bool is_advancing_ = false;
    Report report_;
};

}  // namespace

Report run(const Scenario& scenario) {
    return World(scenario).run();
}

}  // namespace evenkeel::simulation
