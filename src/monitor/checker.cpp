#include "checker.h"

#include <algorithm>

#include "evenkeel/base/log.h"

namespace evenkeel::monitor {
namespace {

using Kind = health::Ruling::Kind;

constexpr Duration advance_period = 25ms;

/// First probes come within a second, unless that would be more than 500 a second.
Duration first_probe_spread(std::size_t backends, Duration interval) {
    return std::min<Duration>(interval, std::max<Duration>(900ms, 2ms * backends));
}

}  // namespace

Checker::Checker(event::Loop& loop, Events& events, const OnChange& on_change)
    : loop_(loop),
      events_(events),
      on_change_(on_change),
      judge_(Random::unpredictable(),
             [this](health::Standing& member, const health::Ruling& ruling) {
                 on_ruling(static_cast<Patient&>(member), ruling);
             }),
      advance_timer_(loop, event::Callback::to<&Checker::advance>(this)) {}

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
        }
        if (patient.prober && settings().probes() != nullptr) patient.prober->retarget({upstream_, entry});
        members.push_back(&patient);
    }
    judge_.configure(settings(), std::move(members), loop_.now());
    review();
    for (auto& [backend, patient] : patients_) publish(patient);
    advance_timer_.expire_in(0s);
}

void Checker::review() {
    update_probing();
    for (auto& [backend, patient] : patients_) {
        judge_.set_ready(patient, backend->state == upstream::OperatorState::ready, loop_.now());
        if (const health::Votes votes = backend->votes; votes != patient.votes) {
            judge_.record(patient, votes, loop_.now());
            publish(patient);
        }
    }
    loop_.defer(*this);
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
        } else if (!patient.prober) {
            unprobed.push_back(&patient);
        }
    }
    for (std::size_t i = 0; i < unprobed.size(); ++i) {
        Patient& patient = *unprobed[i];
        const Duration delay = scaled(first_probe_spread(unprobed.size(), probes->interval),
                                      static_cast<double>(i) / static_cast<double>(unprobed.size()));
        patient.prober = std::make_unique<probe::Prober>(
            loop_, probe::Target(upstream_, *patient.entry), delay,
            [this, &patient](const probe::Outcome& outcome) { on_probe(patient, outcome); });
    }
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
    patient.prober->hurry(patient.probes.is_changing());
    const bool is_hung = !patient.is_up() && outcome.result == probe::Outcome::Result::timed_out;
    if (backend.is_hung.exchange(is_hung) != is_hung) loop_.defer(*this);
    publish(patient);
}

void Checker::take_in(Patient& patient, const upstream::Report& report) {
    judge_.record(patient, report.outcome, loop_.now());
    if (report.trial) patient.backend().trial_slot.release(*report.trial);
}

void Checker::on_ruling(Patient& patient, const health::Ruling& ruling) {
    upstream::Backend& backend = patient.backend();
    const bool was_healthy = backend.is_healthy();
    if (ruling.kind == Kind::ejected) {
        patient.why_ejected = fmt::format("{}: {}", ruling.grounds, ruling.cause);
        backend.ejections[static_cast<std::size_t>(patient.circuit.cause())].add();
    }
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
        const bool probes_can_end_hold = patient.prober &&
                                         patient.prober->target().connects_as_traffic_does &&
                                         patient.circuit.cause() == health::Failure::connect;
        if (is_up && !probes_can_end_hold) wait = std::max(wait, patient.circuit.held_until() - loop_.now());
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
    if (backend.score.exchange(score) != score || is_change) loop_.defer(*this);
    backend.circuit = patient.circuit.state();
    backend.verdict = patient.probes.memory().state;
    backend.is_up = patient.is_up();
    backend.is_paused = patient.charge.has_value();
}

void Checker::advance() {
    judge_.advance(loop_.now());
    if (judge_.is_waiting()) advance_timer_.expire_in(advance_period);
}

void Checker::run_task() {
    upstream_->state->is_reviewing = judge_.is_reviewing();
    const bool was_empty = is_empty_;
    is_empty_ = std::ranges::none_of(patients_, [](const auto& entry) {
        return entry.second.is_ready && (entry.second.is_healthy() || entry.second.probes.is_checking());
    });
    if (is_empty_ && !was_empty) {
        const bool tries_all = settings().when_all_down == config::WhenAllDown::try_all;
        log::error("[health] upstream={} has no eligible backend{}", settings().name,
                   tries_all ? "; trying all of them (when_all_down = try_all)" : "");
    }
    on_change_(settings().name);
}

}  // namespace evenkeel::monitor
