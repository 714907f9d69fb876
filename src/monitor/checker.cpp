#include "checker.h"

#include <algorithm>

#include "evenkeel/base/log.h"

namespace evenkeel::monitor {
namespace {

using Kind = health::Ruling::Kind;
using Restart = Patient::Restart;
using health::Circuit;
using health::Failure;

constexpr Duration advance_period = 25ms;
constexpr Duration expiry_period = 250ms;
constexpr Duration connect_check_interval = 250ms;
/// For backends whose verdict is wanted soon. The second is for one that is passing its probes after a
/// restart.
constexpr Duration urgent_interval = 1s;
constexpr Duration returning_interval = 500ms;
/// After `enable`, or after it accepts connections again.
constexpr Duration expected_for = 1min;

/// First probes come within a second, unless that would be more than 500 a second.
Duration first_probe_spread(std::size_t backends, Duration interval) {
    return std::min<Duration>(interval, std::max<Duration>(900ms, 2ms * backends));
}

}  // namespace

Checker::Checker(event::Loop& loop, Events& events, probe::RateLimit& urgent_probes,
                 const OnChange& on_change)
    : loop_(loop),
      events_(events),
      urgent_probes_(urgent_probes),
      on_change_(on_change),
      judge_(Random::unpredictable(),
             [this](health::Standing& member, const health::Ruling& ruling) {
                 on_ruling(static_cast<Patient&>(member), ruling);
             }),
      advance_timer_(loop, event::Callback::to<&Checker::advance>(this)),
      expiry_timer_(loop, event::Callback::to<&Checker::keep_verdicts_current>(this)) {}

void Checker::update(std::shared_ptr<const upstream::Upstream> upstream) {
    if (upstream == upstream_) return;
    upstream_.swap(upstream);
    Patients previous = std::exchange(patients_, {});
    std::vector<health::Standing*> members;
    for (const upstream::Entry& entry : upstream_->entries) {
        // Moving the node keeps the patient where it is.
        patients_.insert(previous.extract(entry.backend.get()));
        const auto [found, is_new] = patients_.try_emplace(entry.backend.get());
        Patient& patient = found->second;
        patient.entry = &entry;
        if (is_new) {
            entry.backend->record.with([&](const upstream::HealthRecord& record) {
                patient.probes = record.probes;
                patient.circuit = record.circuit;
                patient.votes = record.votes;
                patient.why_down = record.why_down;
                patient.why_ejected = record.why_ejected;
            });
            if (patient.circuit.state() == Circuit::State::open) note_ejection(patient, false);
        }
        if (patient.connect_check)
            patient.connect_check->retarget(probe::Target::for_connecting(*upstream_, entry));
        if (patient.prober && settings().probes() != nullptr) patient.prober->retarget({upstream_, entry});
        members.push_back(&patient);
    }
    judge_.configure(settings(), std::move(members), loop_.now());
    review();
    for (auto& [backend, patient] : patients_) publish(patient);
    keep_verdicts_current();
    advance_timer_.expire_in(0s);
}

void Checker::review() {
    update_probing();
    for (auto& [backend, patient] : patients_) {
        const bool is_ready = backend->state == upstream::OperatorState::ready;
        const bool is_back = is_ready && !patient.is_ready && settings().needs_verdicts() && patient.prober;
        if (is_back) expire_verdict(patient, "it has been enabled, and may have been restarted");
        judge_.set_ready(patient, is_ready, loop_.now());
        take_in_enables(patient);
        if (const health::Votes votes = backend->votes; votes != patient.votes) {
            judge_.record(patient, votes, loop_.now());
            publish(patient);
        }
    }
    loop_.defer(*this);
}

void Checker::take_in_enables(Patient& patient) {
    upstream::Backend& backend = patient.backend();
    const std::uint32_t enables = backend.enables;
    if (enables == backend.enables_seen) return;
    if (patient.prober) {
        patient.probes.unconfirm();
        patient.expected_until = loop_.running_time() + expected_for;
        patient.prober->probe_now();
        publish(patient);
    }
    backend.enables_seen = enables;
}

void Checker::expire_verdict(Patient& patient, const std::string& cause) {
    if (patient.probes.is_up()) patient.why_down.clear();
    if (settings().needs_verdicts())
        patient.backend().first_probe_expected_until = loop_.now() + upstream::Backend::first_probe_grace;
    patient.was_unprobed = false;
    judge_.expire_verdict(patient, cause, loop_.now());
    patient.prober->probe_now();
    publish(patient);
}

void Checker::keep_verdicts_current() {
    std::atomic<TimePoint>& expire_at = upstream_->state->verdicts_expire_at;
    if (!settings().needs_verdicts()) {
        expire_at = TimePoint::max();
        return;
    }
    for (auto& [backend, patient] : patients_) {
        if (loop_.now() <= expire_at.load()) break;
        if (patient.prober) expire_verdict(patient, "this process has stood still, and sent no probes");
    }
    expire_at = loop_.now() + 2 * std::max(settings().probes()->interval, urgent_interval);
    expiry_timer_.expire_in(expiry_period);
}

void Checker::restart() {
    for (auto& [backend, patient] : patients_) {
        patient.prober.reset();
        health::Judge::forget_streaks(patient);
    }
    update_probing();
}

/// Leaves a prober on just those that are to be probed.
void Checker::update_probing() {
    const config::HealthCheck* probes = settings().probes();
    std::vector<Patient*> unprobed;
    for (const upstream::Entry& entry : upstream_->entries) {
        Patient& patient = patients_.at(entry.backend.get());
        if (probes == nullptr || entry.backend->state == upstream::OperatorState::disabled) {
            patient.prober.reset();
            if (std::exchange(patient.was_unprobed, probes != nullptr) != (probes != nullptr))
                publish(patient);
        } else if (!patient.prober) {
            unprobed.push_back(&patient);
        }
    }
    for (std::size_t i = 0; i < unprobed.size(); ++i) {
        Patient& patient = *unprobed[i];
        const Duration delay = scaled(first_probe_spread(unprobed.size(), probes->interval),
                                      static_cast<double>(i) / static_cast<double>(unprobed.size()));
        patient.prober = std::make_unique<probe::Prober>(
            loop_, urgent_probes_, probe::Target(upstream_, *patient.entry), delay,
            [this, &patient](const probe::Outcome& outcome) { on_probe(patient, outcome); });
        if (patient.was_unprobed) expire_verdict(patient, "it was not probed while it was disabled");
        if (patient.backend().awaits_verdict) patient.prober->probe_now();
    }
}

void Checker::update_paces() {
    is_unreachable_ = std::ranges::none_of(patients_, [](const auto& entry) {
        return entry.second.is_eligible() && entry.second.traffic.can_connect();
    });
    for (auto& [backend, patient] : patients_) update_pace(patient);
}

void Checker::update_pace(Patient& patient) {
    if (!patient.prober) return;
    const bool is_passing = patient.probes.passes_in_a_row() > 0;
    if (patient.is_up() && is_passing && patient.probes.is_confirmed() && patient.restart != Restart::over)
        patient.expected_until = {};
    const bool is_expected = loop_.running_time() < patient.expected_until;
    const bool is_needed = is_unreachable_ && patient.is_ready && !patient.is_up();

    probe::Prober::Pace pace{patient.probes.is_changing()};
    if (!patient.probes.is_confirmed() || is_expected || is_needed)
        pace.urgent_interval = is_expected && is_passing ? returning_interval : urgent_interval;
    patient.prober->set_pace(pace);
}

void Checker::note_ejection(Patient& patient, bool was_on_trial) {
    const bool was_false_return =
        was_on_trial && patient.circuit.memory().release == Circuit::Release::disproved;
    patient.false_returns = was_false_return ? std::min(patient.false_returns + 1, 16) : 0;
    patient.restart = Restart::not_suspected;
    if (patient.circuit.cause() == Failure::connect) patient.restart = Restart::under_way;
    if (patient.circuit.cause() == Failure::reset || patient.circuit.cause() == Failure::tls)
        patient.restart = Restart::suspected;
}

void Checker::update_connect_check(Patient& patient) {
    const bool is_wanted = (patient.restart == Restart::suspected || patient.restart == Restart::under_way) &&
                           patient.backend().state != upstream::OperatorState::disabled &&
                           upstream_->takes_connections;
    if (!is_wanted) patient.connect_check.reset();
    if (!is_wanted || patient.connect_check) return;
    // The check may pass where traffic cannot connect, and must not bring the backend back without end.
    const Duration delay = connect_check_interval * (1 << patient.false_returns);
    patient.connect_check = std::make_unique<probe::Prober>(
        loop_, urgent_probes_, probe::Target::for_connecting(*upstream_, *patient.entry), delay,
        [this, &patient](const probe::Outcome& outcome) { on_connect_check(patient, outcome); });
    patient.connect_check->set_pace({.urgent_interval = connect_check_interval});
}

void Checker::on_connect_check(Patient& patient, const probe::Outcome& outcome) {
    if (patient.restart != Restart::suspected && patient.restart != Restart::under_way) return;
    if (!outcome.passed()) {
        patient.restart = Restart::under_way;
        return;
    }
    patient.restart = patient.restart == Restart::under_way ? Restart::over : Restart::not_suspected;
    loop_.defer(*this);
    if (patient.restart != Restart::over) return;
    if (!patient.prober) {
        judge_.note_reachable(patient, loop_.now());
        return;
    }
    // A server may listen before it is ready, so its probe has the last word.
    patient.expected_until = loop_.running_time() + expected_for;
    patient.prober->probe_now();
}

void Checker::on_probe(Patient& patient, const probe::Outcome& outcome) {
    upstream::Backend& backend = patient.backend();
    (outcome.passed() ? backend.probes_passed : backend.probes_failed).add();
    upstream_->state->probe_durations.observe(outcome.duration);
    backend.record.with([&](upstream::HealthRecord& record) {
        record.history.add(WallClock::now(), outcome.duration,
                           outcome.passed() ? std::nullopt : std::optional(outcome.cause),
                           static_cast<std::size_t>(settings().probes()->history));
    });
    if (!outcome.passed()) patient.why_down = outcome.cause;

    judge_.record(patient,
                  health::ProbeResult{outcome.passed(), outcome.cause,
                                      patient.prober->target().connects_as_traffic_does},
                  loop_.now());
    if (outcome.passed() && patient.restart == Restart::over) judge_.note_reachable(patient, loop_.now());
    update_pace(patient);
    const bool is_hung = !patient.is_up() && outcome.result == probe::Outcome::Result::timed_out;
    if (backend.is_hung.exchange(is_hung) != is_hung) loop_.defer(*this);
    publish(patient);
    if (!outcome.passed()) backend.first_probe_expected_until = TimePoint();
}

void Checker::take_in(Patient& patient, const upstream::Report& report) {
    upstream::Backend& backend = patient.backend();
    const bool could_connect = patient.traffic.can_connect();
    if (report.kind == upstream::Report::Kind::outcome) {
        judge_.record(patient, report.outcome, loop_.now());
    } else if (report.kind == upstream::Report::Kind::recall) {
        judge_.recall_for_request(patient, report.outcome.began, loop_.now());
    } else {
        health::Outcome suspicion = report.outcome;
        suspicion.failures_in_a_row = backend.failures_in_a_row + 1;
        if (judge_.record(patient, suspicion, loop_.now()))
            backend.count_failure(*suspicion.failure, backend.traffic.size() - 1);
    }
    if (report.trial) backend.trial_slot.release(*report.trial);
    if (patient.traffic.can_connect() != could_connect && could_connect != is_unreachable_) update_paces();
}

void Checker::on_ruling(Patient& patient, const health::Ruling& ruling) {
    upstream::Backend& backend = patient.backend();
    const bool was_healthy = backend.is_healthy();
    if (ruling.kind == Kind::ejected) {
        patient.why_ejected = fmt::format("{}: {}", ruling.grounds, ruling.cause);
        backend.ejections[static_cast<std::size_t>(patient.circuit.cause())].add();
        note_ejection(patient, backend.circuit == Circuit::State::half_open);
    }
    if (patient.circuit.state() != Circuit::State::open) patient.restart = Restart::not_suspected;
    publish(patient);
    upstream_->state->is_reviewing = judge_.is_reviewing();
    if (!advance_timer_.is_set()) advance_timer_.expire_in(advance_period);
    if (ruling.kind != Kind::paused && ruling.kind != Kind::resumed) announce(patient, ruling, was_healthy);
}

void Checker::announce(const Patient& patient, const health::Ruling& ruling, bool was_healthy) {
    const upstream::Backend& backend = patient.backend();
    loop_.defer(*this);
    const bool is_removal = ruling.kind == Kind::down || ruling.kind == Kind::ejected;
    const bool is_healthy = patient.is_healthy();
    const std::string_view unless_removed = is_healthy && !was_healthy ? "restored" : "cleared";
    std::string_view verb = is_removal ? "removed" : unless_removed;
    if (ruling.kind == Kind::outvoted)
        verb = patient.is_up() ? "stays up by the cluster's vote" : "stays down by the cluster's vote";
    const std::string text = fmt::format("{} ({}): {}", verb, ruling.grounds, ruling.cause);
    const std::string& address = backend.address_text;
    log::at(is_removal ? log::Level::warn : log::Level::info, "[health] upstream={} backend={} {}{}",
            backend.upstream, backend.name, text, address == backend.name ? "" : "; address=" + address);
    if (is_healthy == was_healthy) return;

    events_.add({.time = WallClock::now(),
                 .id = patient.entry->id(),
                 .url = upstream_->url_of(*patient.entry),
                 .upstream = backend.upstream,
                 .routes = upstream_->routes,
                 .healthy = is_healthy,
                 .reason = text});
}

/// Workers are told at the end of the turn, of all its changes together.
void Checker::publish(Patient& patient) {
    upstream::Backend& backend = patient.backend();
    const bool is_change = backend.is_healthy() != patient.is_healthy();
    std::optional<WallTime> returns_at;
    if (!patient.is_healthy()) {
        const bool is_up = patient.is_up();
        Duration wait = patient.prober ? patient.prober->soonest(judge_.probes_owed(patient), !is_up) : 0s;
        const bool can_end_hold = patient.circuit.cause() == Failure::connect &&
                                  (upstream_->takes_connections ||
                                   (patient.prober && patient.prober->target().connects_as_traffic_does));
        if (patient.restart == Restart::under_way && upstream_->takes_connections) wait = 0s;
        if (is_up && !can_end_hold) wait = std::max(wait, patient.circuit.held_until() - loop_.now());
        returns_at = WallClock::now() + wait;
    }
    backend.record.with([&](upstream::HealthRecord& record) {
        record.probes = patient.probes;
        record.circuit = patient.circuit;
        record.votes = patient.votes;
        record.why_down = patient.why_down;
        record.why_ejected = patient.why_ejected;
        if (is_change) record.since = WallClock::now();
        record.returns_at = returns_at;
        record.history.trim(
            settings().probes() != nullptr ? static_cast<std::size_t>(settings().probes()->history) : 0);
    });

    if (is_change && patient.is_healthy()) backend.joined_at = loop_.now();
    const double score = patient.probes.score();
    const bool is_being_enabled = !patient.is_ready && backend.state == upstream::OperatorState::ready;
    const bool awaits_verdict = ((patient.was_unprobed || is_being_enabled) && settings().needs_verdicts()) ||
                                upstream::awaits_verdict(patient.probes, patient.votes, settings());
    if (backend.score.exchange(score) != score || is_change || backend.awaits_verdict != awaits_verdict)
        loop_.defer(*this);
    // Set first and cleared last, so that no worker takes the wait for a removal.
    if (awaits_verdict) backend.awaits_verdict = true;
    backend.ejected_for = patient.circuit.cause();
    backend.circuit = patient.circuit.state();
    backend.verdict = patient.probes.memory().state;
    backend.is_up = patient.is_up();
    backend.is_paused = patient.charge.has_value();
    backend.awaits_verdict = awaits_verdict;
}

void Checker::advance() {
    judge_.advance(loop_.now());
    if (judge_.is_waiting()) advance_timer_.expire_in(advance_period);
}

void Checker::run_task() {
    upstream_->state->is_reviewing = judge_.is_reviewing();
    update_paces();
    for (auto& [backend, patient] : patients_) update_connect_check(patient);
    const bool was_empty = is_empty_;
    is_empty_ = std::ranges::none_of(patients_, [](const auto& entry) {
        return entry.second.is_ready && (entry.second.is_healthy() || entry.first->awaits_verdict);
    });
    if (is_empty_ && !was_empty) {
        const bool tries_all = settings().when_all_down == config::WhenAllDown::try_all;
        log::error("[health] upstream={} has no eligible backend{}", settings().name,
                   tries_all ? "; trying all of them (when_all_down = try_all)" : "");
    }
    on_change_(settings().name);
}

}  // namespace evenkeel::monitor
