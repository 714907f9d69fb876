#include "evenkeel/health/health_policy.h"

#include <fmt/format.h>

#include <algorithm>

#include "peer_comparison.h"
#include "wording.h"

namespace evenkeel::health {
namespace {

using Kind = Transition::Kind;
using Release = Circuit::Release;
using Rule = PendingEjection::Rule;
using State = Circuit::State;

constexpr std::size_t max_peers_compared = 64;
constexpr Duration median_lifetime = 250ms;

/// Requests that one pause of a backend has delayed all end together, and count as one.
constexpr Duration slow_burst = 250ms;
constexpr Duration shortest_slow_run = 1s;

/// A backend may fail its part of a burst of bad requests before any peer has answered, or get them all
/// because they keep step with round robin. So its traffic first moves to the peers. The ejection is
/// confirmed once they have passed as many requests as there are backends, or the confirmation time is over.
constexpr std::size_t min_peer_successes = 3;
constexpr Duration shortest_confirmation_limit = 100ms;
constexpr Duration longest_confirmation_limit = 1s;

constexpr Duration recall_period = 1s;

/// A share is cheap to restore, so it falls at a part of the `slow_floor` and `slow_factor` that eject.
constexpr int slow_limits_divisor = 4;
constexpr double least_slow_factor = 2;
/// A stall that ends by itself is worth a line if it has lasted this long.
constexpr Duration shortest_notable_stall = 500ms;

/// No backend is at fault for missing a deadline shorter than this.
constexpr Duration shortest_silence = 50ms;
/// Streams that fail within this time of the first have ended together, and count as one.
constexpr Duration amendment_burst = 1s;

TiedFailures::Precedent precedent_for(const HealthState& backend, const RequestTraits& request,
                                      std::vector<const HealthState*> peers) {
    peers.push_back(&backend);
    TiedFailures::Precedent best = TiedFailures::Precedent::none;
    for (const HealthState* each : peers) {
        if (each->tied_failures.has_passed(request.url)) return TiedFailures::Precedent::same_url;
        if (each->answer_times.has_passed(request.kind)) best = TiedFailures::Precedent::same_kind;
    }
    return best;
}

bool is_in_a_burst(TrafficRecord& traffic, TimePoint now) {
    const bool is_first = std::exchange(traffic.last_amendment, now) < now - amendment_burst;
    if (is_first) traffic.amendments_began = now;
    return !is_first && now < traffic.amendments_began + amendment_burst;
}

}  // namespace

HealthPolicy::HealthPolicy(Random random, OnTransition on_transition)
    : random_(random),
      on_transition_(std::move(on_transition)),
      shares_([this] { return sample_eligible(); },
              [this](HealthState& backend) { update_impairment(backend); }),
      stalls_([this](HealthState& backend) { update_impairment(backend); }) {}

void HealthPolicy::configure(const config::Upstream& settings, std::vector<HealthState*> backends,
                             TimePoint now) {
    passive_ = settings.passive;
    probes_ = settings.probes() != nullptr ? settings.health_check : std::nullopt;
    backends_ = std::move(backends);
    totals_.reset();
    has_peers_ = backends_.size() > 1;
    suspects_.clear();
    std::ranges::copy_if(backends_, std::back_inserter(suspects_),
                         [](const HealthState* backend) { return backend->pending_ejection.has_value(); });
    stalls_.configure(passive_.detects_stalls() && has_peers_, backends_, now);
    shares_.configure(settings, backends_, now);
    arbiter_.configure(settings, backends_);
    for (HealthState* backend : backends_) {
        backend->circuit.limit_ejection(now, passive_);
        if (!probes_) {
            const bool was_up = backend->is_up();
            backend->probes = ProbeVerdict();
            backend->votes = {};
            if (!was_up) emit(*backend, {Kind::up, "reload", "probes are off"});
        }
        if (passive_.enabled) continue;
        drop_pending_ejection(*backend);
        backend->traffic = {now};
        if (std::exchange(backend->circuit, {}).state() != State::closed)
            emit(*backend, {Kind::cleared, "reload", "passive checks are off"});
    }
    for (HealthState* backend : backends_) {
        if (backend->role.wanted != settings.role())
            expire_verdict(*backend, "its role has yet to be probed", now);
        if (!backend->probes.is_confirmed()) expire_verdict(*backend, "no probe has passed yet", now);
    }
    report_roles(arbiter_.settle(now), nullptr, now);
    recall_if_empty(now);
}

void HealthPolicy::record(HealthState& backend, const ProbeResult& probe, TimePoint now) {
    if (!probes_) return;
    backend.circuit.record_probe(probe.passed);
    const bool is_open = backend.circuit.state() == State::open;
    const bool was_up = backend.is_up();
    const bool was_checking = backend.probes.is_checking();

    const bool is_decisive =
        probe.is_wrong_role || (probe.passed && backend.role.kind == RoleStatus::Kind::wrong);
    const bool has_new_verdict = is_decisive ? backend.probes.record_decisive(probe.passed, *probes_)
                                             : backend.probes.record(probe.passed, *probes_);
    arbiter_.record(backend, probe, now);
    const auto changes = backend.role.wanted == config::Role::primary ? arbiter_.settle(now)
                                                                      : std::vector<PrimaryArbiter::Change>();

    if (backend.is_held_down() && backend.probes.is_up()) {
        if (was_up) change_verdict(backend, "another primary", backend.role.why, false, now);
    } else if (has_new_verdict || backend.is_up() != was_up) {
        std::string summary = backend.probes.is_up()
                                  ? fmt::format("{}x ok", backend.probes.passes_in_a_row())
                                  : fmt::format("{}x fail", backend.probes.failures_in_a_row());
        if (probe.is_wrong_role) summary = "wrong role";
        if (backend.is_up() == backend.probes.is_up() &&
            (backend.is_up() != was_up || backend.votes.cast == 0 || backend.is_held_down())) {
            change_verdict(backend, summary, probe.cause, was_checking, now);
        } else {
            on_transition_(backend, {Kind::outvoted, summary, probe.cause});
        }
    } else if (is_open && backend.circuit.cause() == Failure::connect && probe.proves_reachable &&
               probes_needed(backend) == 0) {
        release(backend, Release::recovered,
                {Kind::on_trial, fmt::format("{}x ok", backend.circuit.probes_passed()),
                 "it accepts connections again"},
                now);
    }
    report_roles(changes, &backend, now);
}

/// `reported` is a backend whose change of health has been reported already.
void HealthPolicy::report_roles(const std::vector<PrimaryArbiter::Change>& changes,
                                const HealthState* reported, TimePoint now) {
    for (const auto& [backend, was_up, has_become_rival] : changes) {
        if (backend == reported || backend->is_up() == was_up) {
            emit(*backend, {Kind::role_changed});
        } else if (was_up) {
            change_verdict(*backend, "another primary", backend->role.why, false, now);
        } else {
            change_verdict(*backend, "role",
                           backend->role.is_writer ? "it is the primary" : "its role bars it no more", false,
                           now);
        }
        if (has_become_rival) emit(*backend, {Kind::rival, "two primaries", backend->role.why});
    }
}

/// Unlike a probe's verdict, this never ends an ejection.
void HealthPolicy::record(HealthState& backend, Advice advice, TimePoint now) {
    const bool was_up = backend.is_up();
    backend.advice = std::move(advice);
    if (backend.is_up() == was_up) return;
    if (was_up) {
        change_verdict(backend, "agent", backend.advice.why(), false, now);
    } else {
        emit(backend,
             {Kind::up, "agent",
              backend.advice.is_overruled ? "an operator has overruled it" : "it no longer says down"});
    }
}

void HealthPolicy::record(HealthState& backend, const Votes& votes, TimePoint now) {
    if (!probes_) return;
    const bool was_up = backend.is_up();
    backend.votes = votes;
    if (backend.is_up() == was_up) return;
    change_verdict(
        backend, "cluster",
        fmt::format("{} of {} nodes see it up", votes.up + (backend.probes.is_up() ? 1 : 0), votes.cast + 1),
        backend.probes.is_checking(), now);
}

void HealthPolicy::expire_verdict(HealthState& backend, const std::string& cause, TimePoint now) {
    if (!probes_) return;
    const bool was_up = backend.is_up();
    backend.probes.expire(*probes_);
    if (was_up && !backend.is_up()) change_verdict(backend, "stale verdict", cause, false, now);
}

void HealthPolicy::note_reachable(HealthState& backend, TimePoint now) {
    if (backend.is_up() && backend.circuit.state() == State::open)
        release(backend, Release::recovered, {Kind::on_trial, "1x ok", "it accepts connections again"}, now);
}

void HealthPolicy::recall_for_request(HealthState& backend, TimePoint began, TimePoint now) {
    if (!backend.is_up() || backend.circuit.state() != State::open || now < backend.next_recall) return;
    backend.next_recall = now + recall_period;
    release(backend, Release::recalled, {Kind::on_trial, "recalled", "a request had no other backend left"},
            began);
}

void HealthPolicy::change_verdict(HealthState& backend, const std::string& summary, const std::string& cause,
                                  bool was_checking, TimePoint now) {
    if (!backend.is_up()) {
        emit(backend, {Kind::down, summary, cause});
        drop_pending_ejection(backend);
        forget_grey_failures(backend);
        recall_if_empty(now);
        return;
    }
    // Down and up again is a restart: what the old process did to live traffic no longer counts.
    backend.traffic = {now};
    if (backend.circuit.state() == State::open && !was_checking)
        backend.circuit.begin_trial(Release::recovered);
    emit(backend, {Kind::up, summary, cause});
    recall_if_empty(now);
}

void HealthPolicy::set_ready(HealthState& backend, bool is_ready, TimePoint now) {
    if (std::exchange(backend.is_ready, is_ready) == is_ready) return;
    totals_.reset();
    if (is_ready) backend.traffic = {now};
    forget_grey_failures(backend);
    // A pending ejection may have depended on this backend as a sound peer.
    for (HealthState* suspected : std::vector(suspects_)) drop_pending_ejection(*suspected);
    if (backend.role.wanted == config::Role::primary) report_roles(arbiter_.settle(now), nullptr, now);
    recall_if_empty(now);
}

void HealthPolicy::forget_streaks(HealthState& backend) {
    ProbeVerdict::Data data = backend.probes.data();
    data.passes_in_a_row = data.failures_in_a_row = 0;
    backend.probes = ProbeVerdict(std::move(data));
}

int HealthPolicy::probes_needed(const HealthState& backend) const {
    if (!probes_ || backend.is_healthy()) return 0;
    if (backend.probes.is_checking()) return 1;
    if (backend.is_up() && !backend.probes.is_up()) return 0;  // The cluster's probes stand in for ours.
    const int passed =
        backend.probes.is_up() ? backend.circuit.probes_passed() : backend.probes.passes_in_a_row();
    return std::max(passes_to_restore(*probes_) - passed, backend.probes.is_up() ? 0 : 1);
}

bool HealthPolicy::record(HealthState& backend, const Outcome& outcome, TimePoint now) {
    if (!passive_.enabled || !backend.is_healthy() || outcome.began < backend.traffic.since) return false;
    if (outcome.awaits_body && backend.is_stalled()) return false;
    const bool has_run_out_of_time =
        outcome.was_overdue && outcome.failure && outcome.failure != Failure::status;
    if (!outcome.awaits_body && !has_run_out_of_time) record_finished(backend, outcome, now);
    if (outcome.failure && !counts(backend, outcome, now)) return false;
    if (!outcome.failure && outcome.request.kind != 0) {
        backend.answer_times.add_success(outcome);
        backend.tied_failures.note_success(outcome);
    }

    std::optional<Failure> failure = outcome.failure;
    std::int64_t& connect_errors = backend.traffic.connect_errors_in_a_row;
    if (!outcome.reused_connection) connect_errors = failure == Failure::connect ? connect_errors + 1 : 0;
    observe(backend, Symptom::errors, failure.has_value(), outcome, now);
    // A quick rejection must not make the backends that do the work look slow.
    if (!failure && outcome.latency && outcome.rejection == 0 && !outcome.is_warming &&
        passive_.latency_outliers) {
        if (exceeds(*outcome.latency, passive_.slow_floor, passive_.slow_factor, now))
            failure = Failure::slow;
        backend.traffic.latencies.add(*outcome.latency);
        observe(backend, Symptom::slowness, failure.has_value(), outcome, now);
    }
    if (is_confirming()) confirm(backend, failure.has_value(), outcome, now);
    if (failure && !backend.pending_ejection && backend.is_healthy())
        suspect(backend, *failure, outcome, now);
    if (has_peers_ && backend.is_eligible()) grade(backend, outcome, now);

    const bool counts_as_pass =
        !failure || (failure == Failure::slow && backend.circuit.cause() != Failure::slow);
    if (backend.circuit.state() == State::half_open && counts_as_pass && !backend.pending_ejection &&
        backend.circuit.pass_trial_request(now, passive_)) {
        emit(backend,
             {Kind::cleared, fmt::format("{}x ok", passive_.trial_requests), "it has passed its trial"});
    }
    return outcome.failure.has_value();
}

void HealthPolicy::grade(HealthState& backend, const Outcome& outcome, TimePoint now) {
    const Duration floor = passive_.slow_floor / slow_limits_divisor;
    if (outcome.latency <= floor) {
        shares_.record(backend, outcome, nullptr, now);
        return;
    }
    const double factor = std::max(passive_.slow_factor / slow_limits_divisor,
                                   std::min(passive_.slow_factor, least_slow_factor));
    const bool is_slow = exceeds(outcome.latency.value_or(0s), floor, factor, now);
    const SharePolicy::Slowness slowness{median_latency_, std::max(floor, scaled(median_latency_, factor))};
    shares_.record(backend, outcome, is_slow ? &slowness : nullptr, now);
}

void HealthPolicy::record_overdue(HealthState& backend, const Outcome& overdue, TimePoint now) {
    if (!passive_.detects_stalls() || !backend.is_eligible() || overdue.began < backend.traffic.since ||
        overdue.tie == Tie::sole)
        return;
    using enum StallDetector::Precedent;
    StallDetector::Precedent precedent = unknown;
    if (overdue.request.kind != 0) {
        Outcome silent = overdue;
        silent.silence = 2 * overdue_after();  // An answer in half of this time counts as prompt.
        const std::vector<const HealthState*> peers = sample_eligible();
        const bool has_passed =
            precedent_for(backend, overdue.request, peers) == TiedFailures::Precedent::same_url;
        const StallDetector::Precedent if_prompt = has_passed ? prompt_url : prompt_kind;
        precedent = is_unusual_silence(backend, silent, peers) ? if_prompt : slow_kind;
    }
    stalls_.record_overdue(backend, overdue, precedent, shares_.median_latency(), now);
}

void HealthPolicy::record_finished(HealthState& backend, const Outcome& outcome, TimePoint now) {
    if (!has_peers_) return;
    // Without `latency_outliers` a backend may be as slow as it likes, as long as it answers in the end.
    if (const Stall& stall = backend.stall; stall.state == Stall::State::suspected && outcome.was_overdue &&
                                            outcome.began <= stall.suspected_at &&
                                            now - stall.first_began >= shortest_notable_stall &&
                                            passive_.latency_outliers)
        on_transition_(backend,
                       {Kind::stall_passed, "briefly", describe_stall(stall, shares_.median_latency(), now)});
    stalls_.record_finished(backend, outcome, now);
}

void HealthPolicy::update_impairment(HealthState& backend) {
    Impairment& impairment = backend.impairment;
    const std::optional<Degradation>& degradation = backend.degradation;
    if (backend.stall.state == Stall::State::confirmed && backend.is_healthy()) {
        if (impairment.kind != Impairment::Kind::stalled)
            impairment = {Impairment::Kind::stalled, Impairment::lowest_share,
                          describe_stall(backend.stall, shares_.median_latency(), now_)};
    } else if (degradation && degradation->is_confirmed()) {
        impairment = {Impairment::Kind::degraded, backend.share,           degradation->why(),
                      degradation->signal(),      degradation->bad_rate(), shares_.is_held_up(backend)};
    } else {
        impairment = {};
    }
    on_transition_(backend, {Kind::share_changed});
}

void HealthPolicy::forget_grey_failures(HealthState& backend) {
    stalls_.reset(backend);
    shares_.reset(backend);
}

bool HealthPolicy::counts(HealthState& backend, const Outcome& failed, TimePoint now) {
    if (failed.silence) {
        if (*failed.silence < shortest_silence) return false;
        backend.answer_times.add_silence(failed);
        // The peers' requests of that kind may only now be running out of time.
        for (HealthState* suspected : std::vector(suspects_)) {
            const std::optional<Outcome>& silent = suspected->pending_ejection->silent_request;
            if (silent && !is_unusual_silence(*suspected, *silent, sample_eligible()))
                drop_pending_ejection(*suspected);
        }
        if (!is_unusual_silence(backend, failed, sample_eligible())) return false;
    }
    if (failed.is_amendment && is_in_a_burst(backend.traffic, now)) return false;

    const bool may_be_caused_by_request =
        failed.failure != Failure::connect && failed.failure != Failure::tls;
    if (failed.tie == Tie::none || !may_be_caused_by_request || passive_.is_unguarded()) return true;
    return backend.tied_failures.counts(failed, precedent_for(backend, failed.request, sample_eligible()),
                                        passive_.fail_threshold, now);
}

void HealthPolicy::observe(HealthState& backend, Symptom symptom, bool is_bad, const Outcome& outcome,
                           TimePoint now) {
    Evidence& evidence = backend.traffic.evidence[symptom];
    Baseline& everyone = totals().baseline[symptom];
    // Nearly every request ends here, and leaves the recent tally as it is.
    if (RequestWindow& window = evidence.window;
        !is_bad && evidence.cusum.is_empty() && window.clean_run() >= RequestWindow::recent_requests) {
        const Tally before = window.before_streak();
        window.add(false, now);
        if (backend.is_peer()) everyone.long_run = everyone.long_run - before + window.before_streak();
        return;
    }
    const Baseline others = backend.is_peer() ? everyone - evidence.window.baseline() : everyone;
    outcome.is_amendment ? evidence.window.amend(now) : evidence.window.add(is_bad, now);
    if (backend.is_peer()) everyone = others + evidence.window.baseline();
    if (!is_bad && evidence.cusum.is_empty()) return;
    evidence.cusum.add(is_bad, others.expected_rate(), outcome.began,
                       outcome.began + outcome.latency.value_or(0s),
                       symptom == Symptom::slowness ? slow_burst : 0s);
}

/// The upstream's median is that of its backends' medians, which one slow backend cannot drag up. A degraded
/// backend is left out, or its light load would make those that took its traffic look slow.
bool HealthPolicy::exceeds(Duration latency, Duration floor, double factor, TimePoint now) {
    if (latency <= floor) return false;
    if (now >= median_expires_) {
        std::vector<Duration> medians;
        for (const HealthState* peer : sample_eligible()) {
            const std::optional<Duration> median = peer->traffic.latencies.median();
            if (median && peer->is_peer() && !peer->degradation) medians.push_back(*median);
        }
        if (medians.empty()) return false;
        std::ranges::sort(medians);
        median_latency_ = medians[(medians.size() - 1) / 2];
        median_expires_ = now + median_lifetime;
    }
    return latency > scaled(median_latency_, factor);
}

void HealthPolicy::suspect(HealthState& backend, Failure failure, const Outcome& outcome, TimePoint now) {
    // The same request would take as long to fail on a peer.
    const Duration to_fail = outcome.failure ? now - outcome.began : 0s;
    PendingEjection pending{
        .rule = {},
        .failure = failure,
        .streak = 0,
        .cause = outcome.cause,
        .suspected_at = now,
        .confirm_by = now + std::min(shortest_confirmation_limit + 2 * to_fail, longest_confirmation_limit)};
    pending.streak = backend.traffic.evidence[pending.symptom()].window.streak();
    if (outcome.failure) pending.streak = std::min<std::int64_t>(pending.streak, outcome.failures_in_a_row);
    if (failure == Failure::connect)
        pending.streak = std::max(pending.streak, backend.traffic.connect_errors_in_a_row);
    if (outcome.silence) pending.silent_request = outcome;

    const std::optional<Rule> broken = find_rule(backend, pending, now);
    if (!broken) {
        if (lacks_only_a_good_peer(backend, pending, now)) recall("the other backends are failing", now);
        return;
    }
    if (*broken == Rule::outlier && shares_.forestalls_ejection(backend, pending.symptom(), now)) return;
    pending.rule = *broken;
    const bool is_unreachable = needs_only_a_reachable_peer(backend, failure);
    if (!is_unreachable && !is_under_ejection_limit()) {
        handle_lack_of_room(backend, pending, outcome.tie, now);
        return;
    }
    // A slow backend's requests still succeed, so this limit is not worth a recall.
    if (failure == Failure::slow && !is_under_slowness_limit()) return;
    if (passive_.is_unguarded() || is_unreachable) {
        eject(backend, pending, now);
    } else {
        backend.pending_ejection = std::move(pending);
        suspects_.push_back(&backend);
        on_transition_(backend, {Kind::paused});
    }
}

/// A share cannot move tied requests, so for those the only way to make room is a recall.
void HealthPolicy::handle_lack_of_room(HealthState& backend, const PendingEjection& pending, Tie tie,
                                       TimePoint now) {
    if (passive_.degrades() && tie == Tie::none) {
        const Transition ejection = describe(backend, pending);
        const std::string why = fmt::format("{}: {}; max_ejected_percent leaves no room to eject it",
                                            ejection.summary, ejection.cause);
        if (shares_.lower_to_trickle(backend, pending.symptom(), why, now)) return;
    }
    if (!is_confirming()) recall("another ejection would exceed max_ejected_percent", now);
}

int HealthPolicy::threshold_for(const HealthState& backend) const {
    return backend.circuit.state() == State::half_open ? 1 : passive_.fail_threshold;
}

/// No request can make a backend refuse connections, and ejecting a backend that refuses them loses no
/// capacity.
bool HealthPolicy::needs_only_a_reachable_peer(const HealthState& backend, Failure failure) const {
    return failure == Failure::connect && backend.traffic.connect_errors_in_a_row >= threshold_for(backend);
}

std::optional<Rule> HealthPolicy::find_rule(HealthState& backend, const PendingEjection& pending,
                                            TimePoint now) {
    const bool is_on_trial = backend.circuit.state() == State::half_open;
    const bool is_error = pending.symptom() == Symptom::errors;
    Cusum& cusum = backend.traffic.evidence[pending.symptom()].cusum;
    const bool is_streak = pending.streak >= threshold_for(backend) &&
                           (is_error || (is_on_trial && backend.circuit.cause() == Failure::slow));
    const bool is_outlier =
        cusum.is_conclusive() && (is_error ? passive_.error_outliers : cusum.run_span() >= shortest_slow_run);
    if (!is_streak && !is_outlier) return std::nullopt;

    const PeerComparison comparison(backend, sample_eligible(), pending.symptom(), now);
    if (is_streak && (passive_.is_unguarded() ||
                      (needs_only_a_reachable_peer(backend, pending.failure)
                           ? comparison.has_reachable_peer()
                           : comparison.is_significant_streak(pending.streak, threshold_for(backend))))) {
        return is_on_trial ? Rule::failed_trial : Rule::streak;
    }
    if (!is_outlier) return std::nullopt;
    cusum.reweigh(comparison.rate_in_hindsight());
    return cusum.is_conclusive() ? std::optional(Rule::outlier) : std::nullopt;
}

bool HealthPolicy::is_under_slowness_limit() {
    const auto suspected_too = std::ranges::count_if(suspects_, [](const HealthState* other) {
        return other->pending_ejection && other->pending_ejection->failure == Failure::slow;
    });
    return totals().open_for_slowness + suspected_too < std::max<std::size_t>(backends_.size() / 3, 1);
}

bool HealthPolicy::is_under_ejection_limit() {
    const std::size_t limit = (backends_.size() * passive_.max_ejected_percent + 99) / 100;
    return totals().open + suspects_.size() < limit;
}

/// Whether the backend would have been ejected, had any peer been doing well.
bool HealthPolicy::lacks_only_a_good_peer(const HealthState& backend, const PendingEjection& pending,
                                          TimePoint now) {
    if (totals().open == 0 || pending.failure == Failure::slow || pending.streak < threshold_for(backend))
        return false;
    const RequestWindow& window = backend.traffic.evidence.errors.window;
    const bool is_failing =
        window.last(RequestWindow::remembered_requests).rate() > 0.5 ||
        is_improbable(pending.streak, passive_.fail_threshold, window.before_streak().rate());
    return is_failing &&
           !PeerComparison(backend, sample_eligible(), Symptom::errors, now).has_mostly_good_peer();
}

void HealthPolicy::confirm(const HealthState& source, bool is_bad, const Outcome& outcome, TimePoint now) {
    for (HealthState* backend : std::vector(suspects_)) {
        if (!backend->pending_ejection) continue;
        PendingEjection& pending = *backend->pending_ejection;
        if (backend == &source) {
            // Tied requests still reach the backend, and a success shows that it does not fail everything.
            const bool refutes_streak =
                !is_bad && outcome.tie != Tie::none && outcome.began >= pending.suspected_at;
            const bool has_caught_up = backend->traffic.evidence[pending.symptom()].cusum.is_empty();
            if ((pending.rule == Rule::streak && refutes_streak) ||
                (pending.rule == Rule::outlier && has_caught_up))
                drop_pending_ejection(*backend);
        } else if (is_bad) {
            const std::optional<Rule> broken = find_rule(*backend, pending, now);
            if (broken) pending.rule = *broken;
            if (!broken) drop_pending_ejection(*backend);
        } else if (outcome.began >= pending.suspected_at &&
                   ++pending.peer_successes >= std::max(backends_.size(), min_peer_successes)) {
            eject(*backend, pending, now);
        }
    }
}

void HealthPolicy::drop_pending_ejection(HealthState& backend) {
    if (!std::exchange(backend.pending_ejection, std::nullopt)) return;
    std::erase(suspects_, &backend);
    on_transition_(backend, {Kind::resumed});
}

void HealthPolicy::advance(TimePoint now) {
    now_ = now;
    if (arbiter_.is_waiting()) report_roles(arbiter_.settle(now), nullptr, now);
    shares_.advance(now);
    for (HealthState* backend : stalls_.advance(now)) {
        if (backend->pending_ejection || !is_under_ejection_limit()) continue;
        eject(*backend,
              {Rule::stall, Failure::timeout, 0,
               describe_stall(backend->stall, shares_.median_latency(), now), now, now},
              now);
    }
    if (totals().open == 0 && !is_confirming()) return;
    for (HealthState* backend : backends_) {
        if (backend->pending_ejection && now >= backend->pending_ejection->confirm_by)
            eject(*backend, *backend->pending_ejection, now);
        if (backend->circuit.state() == State::open && now >= backend->circuit.ejected_until() &&
            probes_needed(*backend) == 0) {
            const std::string summary =
                probes_ ? fmt::format("{}x ok", passes_to_restore(*probes_)) : "hold over";
            release(*backend, Release::expired, {Kind::on_trial, summary, "its ejection time is over"}, now);
        }
    }
}

void HealthPolicy::eject(HealthState& backend, const PendingEjection& pending, TimePoint now) {
    Transition transition = describe(backend, pending);
    backend.circuit.open(pending.failure, now, passive_);
    transition.cause +=
        "; ejected for " +
        format_duration(std::chrono::ceil<std::chrono::milliseconds>(backend.circuit.ejected_until() - now));
    const bool stays_stalled = pending.rule == Rule::stall;
    backend.pending_ejection.reset();
    std::erase(suspects_, &backend);
    emit(backend, transition);
    stays_stalled ? stalls_.begin_trial(backend, now) : stalls_.reset(backend);
    shares_.reset(backend);
    recall_if_empty(now);
}

Transition HealthPolicy::describe(const HealthState& backend, const PendingEjection& pending) {
    const bool is_slow = pending.failure == Failure::slow;
    const std::string too_long = took_over(
        std::max(passive_.slow_floor, scaled(median_latency_, passive_.slow_factor)), median_latency_);
    if (pending.rule == Rule::stall) return {Kind::ejected, "stalled", pending.cause};
    if (pending.rule == Rule::streak)
        return {Kind::ejected, fmt::format("{}x fail", pending.streak), pending.cause + ", on live traffic"};
    if (pending.rule == Rule::failed_trial) {
        return {Kind::ejected, "failed trial",
                is_slow ? "a request " + too_long : pending.cause + ", on live traffic"};
    }
    const Evidence& evidence = backend.traffic.evidence[pending.symptom()];
    const Baseline others =
        totals().baseline[pending.symptom()] - (backend.is_peer() ? evidence.window.baseline() : Baseline());
    return {Kind::ejected, is_slow ? "latency outlier" : "error outlier",
            against_peers(evidence.cusum.run(), is_slow ? too_long : "failed (" + pending.cause + ")",
                          others.long_run.rate())};
}

void HealthPolicy::release(HealthState& backend, Release how, const Transition& transition, TimePoint since) {
    backend.circuit.begin_trial(how);
    backend.traffic = {since};
    if (backend.circuit.cause() == Failure::slow) shares_.watch_for_relapse(backend, true, since);
    emit(backend, transition);
    stalls_.begin_trial(backend, since);
}

void HealthPolicy::recall(const std::string& cause, TimePoint now) {
    if (passive_.is_unguarded() || now < next_recall_ || totals().open == 0) return;
    next_recall_ = now + recall_period;
    for (HealthState* backend : backends_) {
        if (backend->is_up() && backend->is_ready && backend->circuit.state() == State::open)
            release(*backend, Release::recalled, {Kind::on_trial, "recalled", cause}, now);
    }
}

void HealthPolicy::recall_if_empty(TimePoint now) {
    const auto may_serve = [](const HealthState* backend) {
        const bool awaits_first_probe =
            backend->probes.is_checking() && backend->probes.failures_in_a_row() == 0;
        return backend->is_eligible() ||
               (backend->is_ready && awaits_first_probe && backend->circuit.state() != State::open);
    };
    if (std::ranges::any_of(backends_, may_serve)) return;
    next_recall_ = now;
    recall("no other backend is eligible", now);
}

void HealthPolicy::emit(HealthState& backend, const Transition& transition) {
    totals_.reset();
    on_transition_(backend, transition);
}

HealthPolicy::Totals& HealthPolicy::totals() {
    if (totals_) return *totals_;
    Totals& sums = totals_.emplace(Totals{});
    for (const HealthState* backend : backends_) {
        if (backend->circuit.state() == State::open) {
            ++sums.open;
            if (backend->circuit.cause() == Failure::slow) ++sums.open_for_slowness;
        }
        if (backend->is_eligible()) sums.eligible.push_back(backend);
        if (!backend->is_peer()) continue;
        for (const Symptom symptom : {Symptom::errors, Symptom::slowness})
            sums.baseline[symptom] =
                sums.baseline[symptom] + backend->traffic.evidence[symptom].window.baseline();
    }
    return sums;
}

/// All eligible backends, or in a large upstream an even sample of them.
std::vector<const HealthState*> HealthPolicy::sample_eligible() {
    const std::vector<const HealthState*>& all = totals().eligible;
    if (all.size() <= max_peers_compared) return all;
    std::vector<const HealthState*> sample(max_peers_compared);
    const std::size_t offset = random_.below(all.size());
    for (std::size_t i = 0; i < sample.size(); ++i)
        sample[i] = all[(offset + i * all.size() / sample.size()) % all.size()];
    return sample;
}

}  // namespace evenkeel::health
