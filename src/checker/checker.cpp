#include "checker.h"

#include <fmt/format.h>

#include <algorithm>

#include "evenkeel/base/log.h"
#include "failback.h"

namespace evenkeel::checker {
namespace {

using Kind = health::Transition::Kind;
using Restart = CheckedBackend::Restart;
using health::Circuit;
using health::Failure;

constexpr Duration advance_period = 25ms;
constexpr Duration expiry_period = 250ms;
constexpr Duration connect_check_interval = 250ms;
/// For backends whose verdict is needed soon.
constexpr Duration urgent_interval = 1s;
/// For a backend that is passing its probes after a restart.
constexpr Duration returning_interval = 500ms;
/// For two backends that have both claimed to be the primary.
constexpr Duration contest_interval = 50ms;
constexpr Duration stray_check_period = 100ms;
/// How long probes come faster after `enable`, or after a backend accepts connections again.
constexpr Duration expected_for = 1min;

/// First probes come within a second, unless that would be more than 500 a second.
Duration first_probe_delay(std::size_t place, std::size_t backends, Duration interval) {
    return scaled(std::min<Duration>(interval, std::max<Duration>(900ms, 2ms * backends)),
                  static_cast<double>(place) / static_cast<double>(backends));
}

}  // namespace

Checker::Checker(event::Loop& loop, notify::EventLog& events, probe::RateLimit& urgent_probes,
                 const OnChange& on_change)
    : loop_(loop),
      announcer_(events),
      urgent_probes_(urgent_probes),
      on_change_(on_change),
      policy_(Random::unpredictable(),
              [this](health::HealthState& member, const health::Transition& transition) {
                  on_transition(static_cast<CheckedBackend&>(member), transition);
              }),
      advance_timer_(loop, event::Callback::to<&Checker::advance>(this)),
      expiry_timer_(loop, event::Callback::to<&Checker::keep_verdicts_current>(this)) {}

void Checker::update(std::shared_ptr<const upstream::Upstream> upstream) {
    if (upstream == upstream_) return;
    upstream_.swap(upstream);
    changed_.clear();
    announcer_.update(*upstream_);
    if (settings().concurrency != config::Concurrency::adaptive) {
        limiter_.reset();
    } else if (!limiter_) {
        limiter_ = std::make_unique<ConcurrencyLimiter>(loop_, settings().name, upstream_->state);
    }
    CheckedBackends previous = std::exchange(backends_, {});
    in_order_.clear();
    for (const upstream::Entry& entry : upstream_->entries) {
        // Moving the node keeps the CheckedBackend's address, which its probers hold.
        backends_.insert(previous.extract(entry.backend.get()));
        const auto [found, is_new] = backends_.try_emplace(entry.backend.get());
        CheckedBackend& checked = found->second;
        checked.entry = &entry;
        checked.weight = entry.settings.weight;
        checked.name = entry.shares_its_name ? entry.backend->address_text : entry.backend->name;
        if (is_new) {
            entry.backend->record.with([&](const health::HealthStatus& inherited) {
                static_cast<health::HealthStatus&>(checked) = inherited;
            });
            checked.announced.impairment = checked.impairment.kind;
            if (checked.circuit.state() == Circuit::State::open) note_ejection(checked, false);
        }
        if (checked.connect_check)
            checked.connect_check->retarget(probe::Target::for_connecting(*upstream_, entry));
        if (checked.prober && settings().probes() != nullptr) checked.prober->retarget({upstream_, entry});
        if (checked.prober && checked.role.wanted != settings().role()) checked.prober->probe_now();
        checked.is_in_use &= settings().failback != config::Failback::new_clients;
        in_order_.push_back(&checked);
    }
    policy_.configure(settings(), {in_order_.begin(), in_order_.end()}, loop_.now());
    update_agents();
    sync_states();
    const std::size_t history = settings().probes() != nullptr ? settings().probes()->history : 0;
    for (auto& [backend, checked] : backends_) {
        checked.backend().record.with([&](upstream::HealthRecord& record) { record.history.trim(history); });
        publish(checked);
        announcer_.announce_impairment(checked, loop_.now());
    }
    keep_verdicts_current();
    advance_timer_.expire_in(0s);
}

void Checker::sync_states() {
    update_probing();
    for (auto& [backend, checked] : backends_) {
        changed_.insert(&checked);
        const std::uint32_t enables = backend->enables;
        if (enables != backend->enables_seen) take_advice(checked, checked.advice.after_enable());
        const bool is_ready = checked.is_set_ready();
        const bool is_back = is_ready && !checked.is_ready && settings().needs_verdicts() && checked.prober;
        if (is_back) expire_verdict(checked, "it has been enabled, and may have been restarted");
        policy_.set_ready(checked, is_ready, loop_.now());
        handle_enables(checked, enables);
        if (const health::Votes votes = backend->votes; votes != checked.votes) {
            policy_.record(checked, votes, loop_.now());
            publish(checked);
        }
    }
    loop_.defer(*this);
}

/// Starts and stops the agents' probers, and drops advice that the config has no more use for.
void Checker::update_agents() {
    const config::HealthCheck* probes = settings().probes();
    for (std::size_t i = 0; i < in_order_.size(); ++i) {
        CheckedBackend& checked = *in_order_[i];
        health::Advice advice = checked.advice;
        if (std::optional<probe::Target> target = probe::Target::for_agent(upstream_, *checked.entry);
            !target) {
            checked.agent.reset();
            advice = {.drain_cause = advice.drain_cause, .is_overruled = advice.is_overruled};
        } else if (checked.agent) {
            checked.agent->retarget(std::move(*target));
        } else {
            const Duration delay = first_probe_delay(i, in_order_.size(), target->check->interval);
            checked.agent = std::make_unique<probe::Prober>(
                loop_, urgent_probes_, std::move(*target), delay,
                [this, &checked](const probe::Outcome& outcome) {
                    if (outcome.passed()) take_advice(checked, checked.advice.after_agent(outcome.cause));
                });
        }
        if (probes == nullptr || !probes->drain_status) advice = advice.after_probe({});
        advice.has_operators_weight = checked.agent && checked.entry->has_operators_weight;
        take_advice(checked, std::move(advice));
    }
}

void Checker::take_advice(CheckedBackend& checked, health::Advice advice) {
    if (advice == checked.advice) return;
    const health::Advice::State before = checked.advice.state();
    policy_.record(checked, std::move(advice), loop_.now());
    if (checked.advice.state() != before) {
        announcer_.announce_advice(checked);
        // An operator's `enable` may need a new verdict first, which `sync_states` sees to.
        if (!checked.advice.is_overruled) policy_.set_ready(checked, checked.is_set_ready(), loop_.now());
    }
    publish(checked);
}

void Checker::handle_enables(CheckedBackend& checked, std::uint32_t enables) {
    upstream::Backend& backend = checked.backend();
    if (enables == backend.enables_seen) return;
    if (checked.prober) {
        checked.probes.unconfirm();
        checked.expected_until = loop_.running_time() + expected_for;
        checked.prober->probe_now();
        publish(checked);
    }
    backend.enables_seen = enables;
}

void Checker::expire_verdict(CheckedBackend& checked, const std::string& cause) {
    if (checked.probes.is_up()) checked.why_down.clear();
    if (settings().needs_verdicts())
        checked.backend().first_probe_expected_until = loop_.now() + upstream::Backend::first_probe_grace;
    checked.was_unprobed = false;
    changed_.insert(&checked);
    policy_.expire_verdict(checked, cause, loop_.now());
    checked.prober->probe_now();
    publish(checked);
}

void Checker::keep_verdicts_current() {
    std::atomic<TimePoint>& expire_at = upstream_->state->verdicts_expire_at;
    if (!settings().needs_verdicts()) {
        expire_at = TimePoint::max();
        return;
    }
    for (auto& [backend, checked] : backends_) {
        if (loop_.now() <= expire_at.load()) break;
        if (checked.prober) expire_verdict(checked, "this process has stood still, and sent no probes");
    }
    expire_at = loop_.now() + 2 * std::max(settings().probes()->interval, urgent_interval);
    expiry_timer_.expire_in(expiry_period);
}

void Checker::restart() {
    for (auto& [backend, checked] : backends_) {
        checked.prober.reset();
        health::HealthPolicy::forget_streaks(checked);
        changed_.insert(&checked);
    }
    update_probing();
}

/// Starts and stops probers, so that exactly the backends to be probed have one.
void Checker::update_probing() {
    const config::HealthCheck* probes = settings().probes();
    std::vector<CheckedBackend*> unprobed;
    for (const upstream::Entry& entry : upstream_->entries) {
        CheckedBackend& checked = backends_.at(entry.backend.get());
        if (probes == nullptr || entry.backend->state == upstream::OperatorState::disabled) {
            checked.prober.reset();
            if (std::exchange(checked.was_unprobed, probes != nullptr) != (probes != nullptr))
                publish(checked);
        } else if (!checked.prober) {
            unprobed.push_back(&checked);
        }
    }
    for (std::size_t i = 0; i < unprobed.size(); ++i) {
        CheckedBackend& checked = *unprobed[i];
        const Duration delay = first_probe_delay(i, unprobed.size(), probes->interval);
        checked.prober = std::make_unique<probe::Prober>(
            loop_, urgent_probes_, probe::Target(upstream_, *checked.entry), delay,
            [this, &checked](const probe::Outcome& outcome) { on_probe(checked, outcome); });
        if (checked.was_unprobed) expire_verdict(checked, "it was not probed while it was disabled");
        if (checked.backend().awaits_verdict) checked.prober->probe_now();
    }
}

void Checker::update_reachability() {
    const bool is_unreachable = std::ranges::none_of(backends_, [](const auto& entry) {
        return entry.second.is_eligible() && entry.second.traffic.can_connect();
    });
    if (std::exchange(is_unreachable_, is_unreachable) == is_unreachable) return;
    for (auto& [backend, checked] : backends_) update_pace(checked);
}

void Checker::update_pace(CheckedBackend& checked) {
    if (!checked.prober) return;
    const bool is_passing = checked.probes.passes_in_a_row() > 0;
    if (checked.is_up() && is_passing && checked.probes.is_confirmed() && checked.restart != Restart::over)
        checked.expected_until = {};
    const bool is_expected = loop_.running_time() < checked.expected_until;
    const bool is_needed = is_unreachable_ && checked.is_ready && !checked.is_up();

    probe::Prober::Pace pace{checked.probes.is_changing()};
    if (!checked.probes.is_confirmed() || is_expected || is_needed ||
        (checked.role.is_in_doubt && checked.is_up()))
        pace.urgent_interval = is_expected && is_passing ? returning_interval : urgent_interval;
    if (checked.is_asked_again) pace.urgent_interval = contest_interval;
    checked.prober->set_pace(pace);
}

void Checker::note_ejection(CheckedBackend& checked, bool was_on_trial) {
    const bool followed_restart =
        was_on_trial && checked.circuit.data().release == Circuit::Release::recovered;
    checked.failed_trials = followed_restart ? std::min(checked.failed_trials + 1, 16) : 0;
    checked.restart = Restart::not_suspected;
    if (checked.circuit.cause() == Failure::connect) checked.restart = Restart::under_way;
    if (checked.circuit.cause() == Failure::reset || checked.circuit.cause() == Failure::tls)
        checked.restart = Restart::suspected;
}

void Checker::update_connect_check(CheckedBackend& checked) {
    const bool is_wanted = (checked.restart == Restart::suspected || checked.restart == Restart::under_way) &&
                           checked.backend().state != upstream::OperatorState::disabled &&
                           upstream_->takes_connections;
    if (!is_wanted) checked.connect_check.reset();
    if (!is_wanted || checked.connect_check) return;
    // The check may pass where traffic cannot connect, so it backs off with each failed trial.
    const Duration delay = connect_check_interval * (1 << checked.failed_trials);
    checked.connect_check = std::make_unique<probe::Prober>(
        loop_, urgent_probes_, probe::Target::for_connecting(*upstream_, *checked.entry), delay,
        [this, &checked](const probe::Outcome& outcome) { on_connect_check(checked, outcome); });
    checked.connect_check->set_pace({.urgent_interval = connect_check_interval});
}

void Checker::on_connect_check(CheckedBackend& checked, const probe::Outcome& outcome) {
    if (checked.restart != Restart::suspected && checked.restart != Restart::under_way) return;
    if (!outcome.passed()) {
        checked.restart = Restart::under_way;
        return;
    }
    checked.restart = checked.restart == Restart::under_way ? Restart::over : Restart::not_suspected;
    changed_.insert(&checked);
    loop_.defer(*this);
    if (checked.restart != Restart::over) return;
    if (!checked.prober) {
        policy_.note_reachable(checked, loop_.now());
        return;
    }
    // A server may listen before it is ready, so a probe must pass as well.
    checked.expected_until = loop_.running_time() + expected_for;
    checked.prober->probe_now();
}

void Checker::on_probe(CheckedBackend& checked, const probe::Outcome& outcome) {
    upstream::Backend& backend = checked.backend();
    (outcome.passed() ? backend.probes_passed : backend.probes_failed).add();
    upstream_->state->probe_durations.observe(outcome.duration);
    backend.record.with([&](upstream::HealthRecord& record) {
        record.history.add(WallClock::now(), outcome.duration,
                           outcome.passed() ? std::nullopt : std::optional(outcome.cause),
                           static_cast<std::size_t>(settings().probes()->history));
    });
    if (!outcome.passed()) checked.why_down = outcome.cause;

    // First, so that a backend that comes up as draining never has a moment of traffic.
    if (outcome.asks_to_drain) take_advice(checked, checked.advice.after_probe(outcome.cause));
    policy_.record(checked,
                   health::ProbeResult{
                       outcome.passed(), outcome.cause, checked.prober->target().connects_as_traffic_does,
                       outcome.duration, outcome.is_wrong_role,
                       outcome.may_be_restarting && settings().needs_verdicts(), outcome.primary},
                   loop_.now());
    if (!outcome.asks_to_drain && (outcome.passed() || !checked.probes.is_up()))
        take_advice(checked, checked.advice.after_probe({}));
    if (outcome.passed() && checked.prober->target().connects_as_traffic_does) close_strays(checked);
    if (outcome.passed() && checked.restart == Restart::over) policy_.note_reachable(checked, loop_.now());
    update_pace(checked);
    const bool is_hung = !checked.is_up() && outcome.result == probe::Outcome::Result::timed_out;
    if (backend.is_hung.exchange(is_hung) != is_hung) loop_.defer(*this);
    publish(checked);
    if (!outcome.passed()) backend.first_probe_expected_until = TimePoint();
}

void Checker::handle(CheckedBackend& checked, const upstream::Report& report) {
    upstream::Backend& backend = checked.backend();
    const bool could_connect = checked.traffic.can_connect();
    switch (report.kind) {
        using enum upstream::Report::Kind;
        case outcome:
            policy_.record(checked, report.outcome, loop_.now());
            if (limiter_) limiter_->record(report.outcome);
            if (report.outcome.failure == Failure::connect) doubt_role(checked);
            if (checked.is_in_use && !report.outcome.failure && !backend.last_connect_failed)
                close_strays(checked);
            break;
        case overdue: policy_.record_overdue(checked, report.outcome, loop_.now()); break;
        case finished: policy_.record_finished(checked, report.outcome, loop_.now()); break;
        case recall: policy_.recall_for_request(checked, report.outcome.began, loop_.now()); break;
        case suspicion: {
            health::Outcome failed = report.outcome;
            failed.failures_in_a_row = backend.failures_in_a_row + 1;
            if (policy_.record(checked, failed, loop_.now()))
                backend.count_failure(*failed.failure, backend.traffic.size() - 1);
        }
    }
    if (report.trial) backend.trial_slot.release(*report.trial);
    if (checked.traffic.can_connect() != could_connect && could_connect != is_unreachable_)
        update_reachability();
}

/// A database can restart in another role between two probes.
void Checker::doubt_role(CheckedBackend& checked) {
    if (settings().role() == config::Role::any || !settings().needs_verdicts() || !checked.prober ||
        !checked.is_up() || std::exchange(checked.role.is_in_doubt, true))
        return;
    changed_.insert(&checked);
    checked.prober->probe_now();
    publish(checked);
}

void Checker::update_use() {
    const UseChange change = settings().failback == config::Failback::new_clients
                                 ? UseChange()
                                 : choose_in_use(settings(), in_order_, loop_.now());
    use_awaits_verdict_ = change.awaits_verdict;
    if (use_awaits_verdict_ && !advance_timer_.is_set()) advance_timer_.expire_in(advance_period);
    if (!change.has_moved) return;
    for (CheckedBackend* checked : in_order_) publish(*checked);
    if (settings().failback == config::Failback::all && !change.awaits_verdict) ++upstream_->state->failbacks;
}

/// A retry can leave a client on a stand-in although the backend in use has never been out.
void Checker::close_strays(const CheckedBackend& proven) {
    if (settings().failback != config::Failback::all || !proven.is_in_use || !proven.is_eligible() ||
        loop_.now() < next_stray_check_)
        return;
    next_stray_check_ = loop_.now() + stray_check_period;
    const auto has_strays = [](const CheckedBackend* each) {
        return !each->is_in_use && each->is_ready && each->backend().in_flight > 0;
    };
    if (std::ranges::none_of(in_order_, has_strays)) return;
    ++upstream_->state->failbacks;
    loop_.defer(*this);
}

void Checker::publish_overdue_time() {
    // Every worker reads this, so it is written only for a real change.
    std::atomic<Duration>& published = upstream_->state->overdue_after;
    const Duration wanted = policy_.overdue_after();
    if (std::chrono::abs(wanted - published.load()) > wanted / 16) published = wanted;
}

void Checker::on_transition(CheckedBackend& checked, const health::Transition& transition) {
    upstream::Backend& backend = checked.backend();
    const bool was_healthy = backend.is_healthy();
    if (transition.kind == Kind::ejected) {
        checked.why_ejected = fmt::format("{}: {}", transition.summary, transition.cause);
        backend.ejections[static_cast<std::size_t>(checked.circuit.cause())].add();
        note_ejection(checked, backend.circuit == Circuit::State::half_open);
    }
    if (checked.circuit.state() != Circuit::State::open) checked.restart = Restart::not_suspected;
    changed_.insert(&checked);
    publish(checked);
    upstream_->state->is_confirming = policy_.is_confirming();
    if (!advance_timer_.is_set()) advance_timer_.expire_in(advance_period);
    switch (transition.kind) {
        case Kind::paused:
        case Kind::resumed: return;
        case Kind::role_changed: break;
        case Kind::rival: announcer_.announce_rival(checked, transition); break;
        case Kind::share_changed: announcer_.announce_impairment(checked, loop_.now()); return;
        case Kind::stall_passed: announcer_.announce_passed_stall(checked, transition, loop_.now()); break;
        default: announcer_.announce_health(checked, transition, was_healthy);
    }
    loop_.defer(*this);
}

/// Workers are told of all the changes of a turn together, in `run_task`.
void Checker::publish(CheckedBackend& checked) {
    upstream::Backend& backend = checked.backend();
    const bool is_being_enabled = !checked.is_ready && checked.is_set_ready();
    const bool awaits_verdict = ((checked.was_unprobed || is_being_enabled) && settings().needs_verdicts()) ||
                                upstream::awaits_verdict(checked, settings());
    if (backend.publish(checked, awaits_verdict, earliest_return(checked), loop_.now())) loop_.defer(*this);
}

std::optional<WallTime> Checker::earliest_return(const CheckedBackend& checked) const {
    if (checked.is_healthy() || checked.is_held_down()) return std::nullopt;
    const bool is_up = checked.is_up();
    Duration wait = checked.prober ? checked.prober->soonest(policy_.probes_needed(checked), !is_up) : 0s;
    const bool can_end_early = checked.circuit.cause() == Failure::connect &&
                               (upstream_->takes_connections ||
                                (checked.prober && checked.prober->target().connects_as_traffic_does));
    if (checked.restart == Restart::under_way && upstream_->takes_connections) wait = 0s;
    if (is_up && !can_end_early) wait = std::max(wait, checked.circuit.ejected_until() - loop_.now());
    return WallClock::now() + wait;
}

void Checker::advance() {
    policy_.advance(loop_.now());
    if (announcer_.catch_up(loop_.now()) || use_awaits_verdict_) loop_.defer(*this);
    if (policy_.is_waiting() || announcer_.is_waiting()) advance_timer_.expire_in(advance_period);
}

void Checker::run_task() {
    upstream_->state->is_confirming = policy_.is_confirming();
    update_use();
    update_reachability();
    for (CheckedBackend* checked : std::exchange(changed_, {})) {
        update_pace(*checked);
        update_connect_check(*checked);
    }
    const bool was_empty = is_empty_;
    is_empty_ = std::ranges::none_of(backends_, [](const auto& entry) {
        return entry.second.is_ready && (entry.second.is_healthy() || entry.first->awaits_verdict);
    });
    if (is_empty_ && !was_empty) {
        const bool tries_all = settings().when_all_down == config::WhenAllDown::try_all;
        log::error("[health] upstream={} has no eligible backend{}", settings().name,
                   tries_all ? "; trying all of them (when_all_down = try_all)" : "");
    }
    on_change_(settings().name);
}

}  // namespace evenkeel::checker
