#include "world.h"

#include <doctest/doctest.h>

#include <array>
#include <cmath>
#include <cstdlib>
#include <numbers>
#include <queue>

#include "evenkeel/balance/candidates.h"
#include "evenkeel/config/load.h"
#include "evenkeel/health/health_policy.h"

namespace evenkeel::simulation {
namespace {

using health::Circuit;
using health::Failure;

constexpr std::size_t workers = 2;
constexpr Duration report_period = 50ms;
constexpr Duration short_report_period = 5ms;
constexpr Duration advance_period = 25ms;

struct Backend : health::HealthState {
    int in_flight = 0;
    int failures_in_a_row = 0;
    Duration trial_slot_until{};
    Duration pause_begins{};
    Duration pause_ends{};
    bool has_done_harm = false;  ///< Since it was last ejected.
    std::priority_queue<Duration, std::vector<Duration>, std::greater<>> workers_free_at;
    std::array<int, workers> bad_answers_in_a_row{};
    Duration next_stall_trial{};
    // As of its latest transition.
    double lost_share = 0;
    double published_share = 1;
    bool was_stalled = false;
    health::Impairment::Kind announced{};
};

struct Event {
    enum class Kind : std::uint8_t { arrival, burst, scan, overdue, answer, report, probe, advance, sample };

    Duration time;
    Kind kind;
    std::size_t backend = 0;
    std::size_t worker = 0;
    Duration began = {};
    std::optional<Failure> failure = {};
    bool is_rejection = false;
    bool was_overdue = false;
    int scans_left = 0;

    bool operator<(const Event& other) const { return time > other.time; }
};

/// One worker's part of the proxy.
struct Worker {
    balance::Candidates candidates;
    std::vector<std::tuple<Backend*, health::Outcome, Event::Kind>> batch = {};
    Duration batch_due = Duration::max();
    std::size_t requests_since_trial = 0;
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
          algorithm_(settings_.balance, {}, {}),
          workers_{Worker{{0, Random(random_.next())}}, Worker{{1, Random(random_.next())}}},
          policy_(Random(random_.next()),
                  [this](health::HealthState& member, const health::Transition& transition) {
                      on_transition(static_cast<Backend&>(member), transition);
                  }) {
        std::vector<health::HealthState*> members;
        for (Backend& backend : backends_) {
            if (const config::HealthCheck* probes = settings_.probes())
                events_.push({scaled(probes->interval, chance()), Event::Kind::probe, members.size()});
            for (std::size_t i = 0; i < scenario.workers(members.size()); ++i)
                backend.workers_free_at.push(0s);
            members.push_back(&backend);
        }
        policy_.configure(settings_, members, TimePoint());
        report_.served.resize(backends_.size());
        events_.push({scenario.measured_from, Event::Kind::sample});
        if (scenario.scanner_burst > 0) events_.push({2s, Event::Kind::scan});
        report_.fewest_healthy = backends_.size();
        events_.push({0s, Event::Kind::arrival});
        if (scenario.bad_burst > 0) events_.push({2s, Event::Kind::burst});
    }

    Report run() {
        while (events_.top().time < scenario_.length) {
            const Event event = events_.top();
            events_.pop();
            if (now_ >= scenario_.measured_from)
                report_.lost_share += lost_share_ * to_seconds(event.time - now_);
            now_ = event.time;
            handle(event);
            if (!is_advancing_ && policy_.is_waiting()) {
                is_advancing_ = true;
                events_.push({now_ + advance_period, Event::Kind::advance});
            }
        }
        report_.out_at_the_end = backends_.size() - std::ranges::count_if(backends_, &Backend::is_peer);
        report_.lost_share /=
            to_seconds(scenario_.length - scenario_.measured_from) * static_cast<double>(backends_.size());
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
            case Event::Kind::scan:
                send(false, scenario_.scanner_burst);
                events_.push({now_ + 2s, event.kind});
                break;
            case Event::Kind::overdue: add_report(event, outcome_of(event), short_report_period); break;
            case Event::Kind::answer: answer(event); break;
            case Event::Kind::report:
                if (workers_.at(event.worker).batch_due == now_) report(event.worker);
                break;
            case Event::Kind::sample:
                report_.first_share.push_back(backends_.front().share);
                events_.push({now_ + 1s, event.kind});
                break;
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

    void update_candidates() {
        std::vector<balance::Candidate> candidates;
        stalled_.clear();
        for (const Backend& backend : backends_) {
            if (backend.is_stalled() && backend.is_healthy()) stalled_.push_back(candidates.size());
            candidates.push_back({.backend = candidates.size(), .share = backend.share});
        }
        for (Worker& worker : workers_) worker.candidates.assign(algorithm_, candidates);
    }

    std::optional<std::size_t> choose(std::size_t worker) {
        if (std::exchange(needs_update_, false)) update_candidates();
        if (std::size_t& count = workers_.at(worker).requests_since_trial;
            !stalled_.empty() && ++count >= 2 * backends_.size() / stalled_.size()) {
            count = 0;
            for (const std::size_t i : stalled_) {
                if (now_ < backends_[i].next_stall_trial) continue;
                backends_[i].next_stall_trial = now_ + health::StallDetector::trial_period;
                return i;
            }
        }
        const auto choose_among = [&](auto usable) {
            return workers_.at(worker).candidates.choose(
                {}, false, usable, [&](std::size_t i) { return backends_[i].in_flight; },
                [&](std::size_t i) { return backends_[i].bad_answers_in_a_row.at(worker) > 1; });
        };
        const auto is_healthy = [&](std::size_t i) { return backends_[i].is_healthy(); };
        const std::optional<std::size_t> chosen = choose_among([&](std::size_t i) {
            return is_healthy(i) && (!backends_[i].is_avoided() || is_sole(i)) &&
                   now_ >= backends_[i].trial_slot_until;
        });
        return chosen ? chosen : choose_among(is_healthy);
    }

    /// `scans` is the length of a scanner's burst, from this request on.
    void send(bool is_bad_url, int scans = 0) {
        ++report_.requests;
        const std::size_t worker = scans > 0 || scenario_.missing_every > 0 ? 0 : random_.below(workers);
        const std::optional<std::size_t> chosen = choose(worker);
        if (!chosen) {
            ++report_.unserved;
            return;
        }
        Backend& backend = backends_[*chosen];
        ++backend.in_flight;
        if (backend.circuit.state() == Circuit::State::half_open) backend.trial_slot_until = now_ + 5s;

        const Condition shared = scenario_.shared(now_);
        const Condition own = scenario_.own(*chosen, now_);
        Event answer{now_, Event::Kind::answer, *chosen, worker, now_};
        answer.scans_left = scans - 1;
        if (chance() < own.error_share) answer.failure = Failure::status;
        if (own.refuses) answer.failure = Failure::connect;
        if (own.hangs) answer.failure = Failure::timeout;
        answer.is_rejection = !answer.failure && chance() < own.rejection_share;
        const bool is_own_fault = answer.failure || answer.is_rejection;
        if (is_own_fault || own.delay > 0s || own.slowdown > 1) {
            ++report_.harmed;
            backend.has_done_harm = true;
        } else if (is_bad_url || chance() < shared.error_share) {
            answer.failure = Failure::status;
        } else {
            const bool is_missing =
                scenario_.missing_every > 0 && report_.requests % scenario_.missing_every == 0;
            answer.is_rejection = scans > 0 || is_missing || chance() < shared.rejection_share;
        }

        const bool is_report = chance() < scenario_.report_share;
        const bool is_quick = scans > 0 || ((answer.failure || answer.is_rejection) &&
                                            (is_own_fault ? own : shared).is_quick_to_fail);
        if (own.refuses || own.hangs) {
            answer.time += own.refuses ? Duration(200us) : settings_.response_timeout;
        } else if (is_quick || is_report) {
            answer.time +=
                is_quick ? scenario_.median_latency / 40 : scaled(scenario_.report_time, own.slowdown);
        } else {
            answer.time =
                serve(*chosen, scaled(latency(), own.slowdown * shared.slowdown)) + shared.delay + own.delay;
        }
        if (now_ >= scenario_.measured_from) {
            ++report_.served[*chosen];
            if (!is_report && (is_own_fault || answer.time - now_ > scenario_.late_after)) ++report_.late;
        }
        if (const Duration overdue_at = now_ + policy_.overdue_after(); answer.time > overdue_at) {
            answer.was_overdue = true;
            events_.push({overdue_at, Event::Kind::overdue, *chosen, worker, now_});
        }
        events_.push(answer);
    }

    /// Returns when the work is done.
    Duration serve(std::size_t index, Duration work) {
        Backend& backend = backends_[index];
        const bool has_workers = !backend.workers_free_at.empty();
        Duration start = now_;
        if (has_workers) {
            start = std::max(start, backend.workers_free_at.top());
            backend.workers_free_at.pop();
        }
        Duration end = std::max(start, scenario_.own(index, start).stopped_until) + work;
        end = std::max(end, scenario_.own(index, end).stopped_until);
        if (scenario_.collector_pauses) end = after_pause(backend, end);
        if (has_workers) backend.workers_free_at.push(end);
        return end;
    }

    health::Outcome outcome_of(const Event& event) const {
        health::Outcome outcome{TimePoint(event.began),
                                now_ - event.began,
                                event.failure,
                                backends_[event.backend].failures_in_a_row,
                                {}};
        outcome.was_overdue = event.was_overdue;
        outcome.rejection = event.is_rejection ? 404 : 0;
        if (settings_.balance == config::Balance::first) {
            // The hardest case: the bad URL cannot be told from the others by its path.
            outcome.request = {.kind = 2, .url = 2};
            outcome.tie = health::Tie::sole;
        }
        return outcome;
    }

    /// As in the real workers, successes reach the policy late and in batches.
    void answer(const Event& event) {
        Backend& backend = backends_[event.backend];
        --backend.in_flight;
        backend.failures_in_a_row = event.failure ? backend.failures_in_a_row + 1 : 0;
        int& bad_answers = backend.bad_answers_in_a_row.at(event.worker);
        bad_answers =
            (event.failure || event.is_rejection) && settings_.passive.degrades() ? bad_answers + 1 : 0;
        if (event.began + 5s == backend.trial_slot_until) backend.trial_slot_until = 0s;
        Duration delay = event.was_overdue || bad_answers > 1 ? short_report_period : report_period;
        if (event.failure || policy_.is_confirming() || !backend.is_peer()) delay = 0s;
        add_report(event, outcome_of(event), delay);
        if (event.scans_left > 0) send(false, event.scans_left);
    }

    void add_report(const Event& event, health::Outcome outcome, Duration delay) {
        Worker& worker = workers_.at(event.worker);
        worker.batch.emplace_back(&backends_[event.backend], std::move(outcome), event.kind);
        if (delay == 0s) {
            report(event.worker);
        } else if (now_ + delay < worker.batch_due) {
            worker.batch_due = now_ + delay;
            events_.push({worker.batch_due, Event::Kind::report, 0, event.worker});
        }
    }

    void report(std::size_t index) {
        Worker& worker = workers_.at(index);
        for (const auto& [backend, outcome, kind] : worker.batch) {
            if (kind == Event::Kind::overdue) {
                policy_.record_overdue(*backend, outcome, TimePoint(now_));
            } else {
                policy_.record(*backend, outcome, TimePoint(now_));
            }
        }
        worker.batch.clear();
        worker.batch_due = Duration::max();
    }

    void note_share(Backend& backend) {
        const double lost = backend.is_stalled() ? 1 : 1 - backend.share;
        lost_share_ += lost - std::exchange(backend.lost_share, lost);
        if (backend.is_stalled() && !backend.was_stalled)
            backend.next_stall_trial = now_ + health::StallDetector::trial_period;
        needs_update_ |=
            backend.is_stalled() || backend.was_stalled || backend.share != backend.published_share;
        backend.was_stalled = backend.is_stalled();
        backend.published_share = backend.share;
        const health::Impairment::Kind kind = backend.impairment.kind;
        if (std::exchange(backend.announced, kind) != kind && kind != health::Impairment::Kind::none &&
            now_ >= scenario_.measured_from)
            ++report_.impairments;
    }

    void on_transition(Backend& backend, const health::Transition& transition) {
        note_share(backend);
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
        const double tail = scenario_.sigma >= 1 && chance() < 0.002 ? random_.between(5, 50) : 1;
        return scaled(scenario_.median_latency, std::exp(scenario_.sigma * normal) * tail);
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
    balance::Algorithm algorithm_;
    std::array<Worker, workers> workers_;
    std::vector<std::size_t> stalled_;
    bool needs_update_ = true;
    double lost_share_ = 0;  ///< Now, by all backends.
    health::HealthPolicy policy_;
    std::priority_queue<Event> events_;
    Duration now_{};
    bool is_advancing_ = false;
    Report report_;
};

}  // namespace

std::uint64_t first_seed() {
    const char* chosen = std::getenv("EVENKEEL_SEED");  // NOLINT(concurrency-mt-unsafe): one thread.
    return chosen != nullptr ? 1000 * std::stoull(chosen) : 0;
}

void for_each_pool(const std::function<void(Scenario)>& visit) {
    std::uint64_t seed = first_seed();
    for (const std::size_t backends : {2, 3, 5, 20, 100, 1000}) {
        for (const double rate : {1, 10, 100, 1000, 10'000}) {
            for (const std::string balance : {"least_conn", "round_robin"}) {
                INFO(backends, " backends, ", rate, " requests a second, ", balance);
                visit({.backends = backends,
                       .requests_per_second = rate,
                       .seed = ++seed,
                       .settings = "balance = '" + balance + "'\n"});
            }
        }
    }
}

Report run(const Scenario& scenario) {
    return World(scenario).run();
}

}  // namespace evenkeel::simulation
