#include "evenkeel/health/judge.h"

#include <fmt/core.h>

#include <algorithm>

#include "contrast.h"

namespace evenkeel::health {
namespace {

using Kind = Ruling::Kind;
using Release = Circuit::Release;
using Rule = Charge::Rule;
using State = Circuit::State;

constexpr std::size_t most_peers_compared = 64;
constexpr Duration median_lasts = 250ms;

/// The requests that one pause of a backend held up all end together, and count as one.
constexpr Duration slow_clump = 250ms;
constexpr Duration shortest_slow_run = 1s;

/// A backend may fail its part of a burst of bad requests before any other has answered, or get them all
/// because they keep step with the rota. So its traffic first moves to the others, and a charge stands once
/// they have passed a whole round of it, or the review has timed out.
constexpr std::size_t shortest_round = 3;
constexpr Duration shortest_review_limit = 100ms;
constexpr Duration longest_review_limit = 1s;

constexpr Duration recall_period = 1s;

/// No backend is at fault for missing a deadline shorter than this.
constexpr Duration shortest_silence = 50ms;
/// Streams that fail within this time of the first have ended together, and count as one.
constexpr Duration amendment_clump = 1s;

TiedFailures::Precedent precedent_for(const Standing& member, const RequestTraits& request,
                                      std::vector<const Standing*> backends) {
    backends.push_back(&member);
    TiedFailures::Precedent best = TiedFailures::Precedent::none;
    for (const Standing* backend : backends) {
        if (backend->tied_failures.has_passed(request.url)) return TiedFailures::Precedent::same_url;
        if (backend->answer_times.has_passed(request.kind)) best = TiedFailures::Precedent::same_kind;
    }
    return best;
}

bool is_in_a_clump(TrafficRecord& traffic, TimePoint now) {
    const bool is_first = std::exchange(traffic.last_amendment, now) < now - amendment_clump;
    if (is_first) traffic.amendments_began = now;
    return !is_first && now < traffic.amendments_began + amendment_clump;
}

}  // namespace

void Judge::configure(const config::Upstream& settings, std::vector<Standing*> members, TimePoint now) {
    passive_ = settings.passive;
    probes_ = settings.probes() != nullptr ? settings.health_check : std::nullopt;
    members_ = std::move(members);
    census_.reset();
    accused_.clear();
    for (Standing* member : members_) {
        if (member->charge) accused_.push_back(member);
        member->circuit.limit_hold(now, passive_);
        if (!probes_) {
            const bool was_up = member->is_up();
            member->probes = ProbeVerdict();
            member->votes = {};
            if (!was_up) rule(*member, {Kind::up, "reload", "probes are off"});
        }
        if (passive_.enabled) continue;
        drop_charge(*member);
        member->traffic = {now};
        if (std::exchange(member->circuit, {}).state() != State::closed)
            rule(*member, {Kind::cleared, "reload", "passive checks are off"});
    }
    for (Standing* member : members_) {
        if (!member->probes.is_confirmed()) expire_verdict(*member, "no probe has passed yet", now);
    }
    recall_if_empty(now);
}

void Judge::record(Standing& member, const ProbeResult& probe, TimePoint now) {
    if (!probes_) return;
    member.circuit.record_probe(probe.passed);
    const bool is_open = member.circuit.state() == State::open;
    const bool was_up = member.is_up();
    const bool was_checking = member.probes.is_checking();

    if (member.probes.record(probe.passed, *probes_)) {
        const std::string grounds = member.probes.is_up()
                                        ? fmt::format("{}x ok", member.probes.passes_in_a_row())
                                        : fmt::format("{}x fail", member.probes.failures_in_a_row());
        if (member.is_up() == member.probes.is_up() && (member.is_up() != was_up || member.votes.cast == 0)) {
            change_verdict(member, grounds, probe.cause, was_checking, now);
        } else {
            on_ruling_(member, {Kind::outvoted, grounds, probe.cause});
        }
    } else if (is_open && member.circuit.cause() == Failure::connect && probe.proves_reachable &&
               probes_owed(member) == 0) {
        release(member, Release::disproved,
                {Kind::on_trial, fmt::format("{}x ok", member.circuit.probes_passed()),
                 "it accepts connections again"},
                now);
    }
}

void Judge::record(Standing& member, const Votes& votes, TimePoint now) {
    if (!probes_) return;
    const bool was_up = member.is_up();
    member.votes = votes;
    if (member.is_up() == was_up) return;
    change_verdict(
        member, "cluster",
        fmt::format("{} of {} nodes see it up", votes.up + (member.probes.is_up() ? 1 : 0), votes.cast + 1),
        member.probes.is_checking(), now);
}

void Judge::expire_verdict(Standing& member, const std::string& cause, TimePoint now) {
    if (!probes_) return;
    const bool was_up = member.is_up();
    member.probes.expire(*probes_);
    if (was_up && !member.is_up()) change_verdict(member, "stale verdict", cause, false, now);
}

void Judge::note_reachable(Standing& member, TimePoint now) {
    if (member.is_up() && member.circuit.state() == State::open)
        release(member, Release::disproved, {Kind::on_trial, "1x ok", "it accepts connections again"}, now);
}

void Judge::recall_for_request(Standing& member, TimePoint began, TimePoint now) {
    if (!member.is_up() || member.circuit.state() != State::open || now < member.next_recall) return;
    member.next_recall = now + recall_period;
    release(member, Release::recalled, {Kind::on_trial, "recalled", "a request had no other backend left"},
            began);
}

void Judge::change_verdict(Standing& member, const std::string& grounds, const std::string& cause,
                           bool was_checking, TimePoint now) {
    if (!member.is_up()) {
        drop_charge(member);
        rule(member, {Kind::down, grounds, cause});
        recall_if_empty(now);
        return;
    }
    // Down and up again is a restart: what the old process did to live traffic no longer counts.
    member.traffic = {now};
    if (member.circuit.state() == State::open && !was_checking)
        member.circuit.begin_trial(Release::disproved);
    rule(member, {Kind::up, grounds, cause});
    recall_if_empty(now);
}

void Judge::set_ready(Standing& member, bool is_ready, TimePoint now) {
    if (std::exchange(member.is_ready, is_ready) == is_ready) return;
    census_.reset();
    if (is_ready) member.traffic = {now};
    // A charge may have rested on this one as its witness.
    for (Standing* accused : std::vector(accused_)) drop_charge(*accused);
    recall_if_empty(now);
}

void Judge::forget_streaks(Standing& member) {
    ProbeVerdict::Memory memory = member.probes.memory();
    memory.passes_in_a_row = memory.failures_in_a_row = 0;
    member.probes = ProbeVerdict(std::move(memory));
}

int Judge::probes_owed(const Standing& member) const {
    if (!probes_ || member.is_healthy()) return 0;
    if (member.probes.is_checking()) return 1;
    if (member.is_up() && !member.probes.is_up()) return 0;  // The cluster's probes stand in for ours.
    const int passed =
        member.probes.is_up() ? member.circuit.probes_passed() : member.probes.passes_in_a_row();
    return std::max(passes_to_restore(*probes_) - passed, member.probes.is_up() ? 0 : 1);
}

bool Judge::record(Standing& member, const Outcome& outcome, TimePoint now) {
    if (!passive_.enabled || !member.is_healthy() || outcome.began < member.traffic.since) return false;
    if (outcome.failure && !counts(member, outcome, now)) return false;
    if (!outcome.failure && outcome.request.kind != 0) {
        member.answer_times.add_success(outcome);
        member.tied_failures.note_success(outcome);
    }

    std::optional<Failure> failure = outcome.failure;
    std::int64_t& connect_errors = member.traffic.connect_errors_in_a_row;
    if (!outcome.reused_connection) connect_errors = failure == Failure::connect ? connect_errors + 1 : 0;
    observe(member, Symptom::errors, failure.has_value(), outcome, now);
    if (!failure && outcome.latency && !outcome.is_warming && passive_.latency_outliers) {
        if (is_slow(*outcome.latency, now)) failure = Failure::slow;
        member.traffic.latencies.add(*outcome.latency);
        observe(member, Symptom::slowness, failure.has_value(), outcome, now);
    }
    if (is_reviewing()) review(member, failure.has_value(), outcome, now);
    if (failure && !member.charge && member.is_healthy()) accuse(member, *failure, outcome, now);

    const bool counts_as_pass =
        !failure || (failure == Failure::slow && member.circuit.cause() != Failure::slow);
    if (member.circuit.state() == State::half_open && counts_as_pass && !member.charge &&
        member.circuit.pass_trial_request(now, passive_)) {
        rule(member,
             {Kind::cleared, fmt::format("{}x ok", passive_.trial_requests), "it has passed its trial"});
    }
    return outcome.failure.has_value();
}

bool Judge::counts(Standing& member, const Outcome& failed, TimePoint now) {
    if (failed.silence) {
        if (*failed.silence < shortest_silence) return false;
        member.answer_times.add_silence(failed);
        // The peers' requests of that kind may only now be running out of time.
        for (Standing* accused : std::vector(accused_)) {
            const std::optional<Outcome>& silent = accused->charge->silent_request;
            if (silent && !is_unusual_silence(*accused, *silent, sample_eligible())) drop_charge(*accused);
        }
        if (!is_unusual_silence(member, failed, sample_eligible())) return false;
    }
    if (failed.is_amendment && is_in_a_clump(member.traffic, now)) return false;

    const bool may_be_the_requests_doing =
        failed.failure != Failure::connect && failed.failure != Failure::tls;
    if (failed.tie == Tie::none || !may_be_the_requests_doing || passive_.is_unguarded()) return true;
    return member.tied_failures.counts(failed, precedent_for(member, failed.request, sample_eligible()),
                                       passive_.fail_threshold, now);
}

void Judge::observe(Standing& member, Symptom symptom, bool is_bad, const Outcome& outcome, TimePoint now) {
    Evidence& evidence = member.traffic.evidence[symptom];
    Baseline& everyone = census().baseline[symptom];
    const Baseline others = member.is_peer() ? everyone - evidence.track.baseline() : everyone;
    outcome.is_amendment ? evidence.track.amend(now) : evidence.track.add(is_bad, now);
    if (member.is_peer()) everyone = others + evidence.track.baseline();
    if (!is_bad && evidence.cusum.is_empty()) return;
    evidence.cusum.add(is_bad, others.expected_rate(), outcome.began,
                       outcome.began + outcome.latency.value_or(0s),
                       symptom == Symptom::slowness ? slow_clump : 0s);
}

/// The upstream's median is that of its backends' medians, which one slow backend cannot drag up.
bool Judge::is_slow(Duration latency, TimePoint now) {
    if (latency <= passive_.slow_floor) return false;
    if (now >= median_expires_) {
        std::vector<Duration> medians;
        for (const Standing* peer : sample_eligible()) {
            const std::optional<Duration> median = peer->traffic.latencies.median();
            if (median && peer->is_peer()) medians.push_back(*median);
        }
        if (medians.empty()) return false;
        std::ranges::sort(medians);
        median_latency_ = medians[(medians.size() - 1) / 2];
        median_expires_ = now + median_lasts;
    }
    return latency > scaled(median_latency_, passive_.slow_factor);
}

void Judge::accuse(Standing& member, Failure failure, const Outcome& outcome, TimePoint now) {
    // The same request would take as long to fail on a peer.
    const Duration to_fail = outcome.failure ? now - outcome.began : 0s;
    Charge charge{.rule = {},
                  .failure = failure,
                  .streak = 0,
                  .cause = outcome.cause,
                  .brought_at = now,
                  .review_ends = now + std::min(shortest_review_limit + 2 * to_fail, longest_review_limit)};
    charge.streak = member.traffic.evidence[charge.symptom()].track.streak();
    if (outcome.failure) charge.streak = std::min<std::int64_t>(charge.streak, outcome.failures_in_a_row);
    if (failure == Failure::connect)
        charge.streak = std::max(charge.streak, member.traffic.connect_errors_in_a_row);
    if (outcome.silence) charge.silent_request = outcome;

    const std::optional<Rule> broken = find_rule(member, charge, now);
    if (!broken) {
        if (is_stranded(member, charge, now)) recall("the other backends are failing", now);
        return;
    }
    charge.rule = *broken;
    const bool is_unreachable = needs_only_a_reachable_peer(member, failure);
    if (!is_unreachable && !has_room()) {
        if (!is_reviewing()) recall("another backend is to be ejected, and there is no room", now);
        return;
    }
    // Its requests do succeed, so this limit is not worth a recall.
    if (failure == Failure::slow && !has_room_for_slowness()) return;
    if (passive_.is_unguarded() || is_unreachable) {
        eject(member, charge, now);
    } else {
        member.charge = std::move(charge);
        accused_.push_back(&member);
        on_ruling_(member, {Kind::paused});
    }
}

int Judge::threshold_for(const Standing& member) const {
    return member.circuit.state() == State::half_open ? 1 : passive_.fail_threshold;
}

/// No request makes a backend refuse connections, and one that does has no capacity to lose.
bool Judge::needs_only_a_reachable_peer(const Standing& member, Failure failure) const {
    return failure == Failure::connect && member.traffic.connect_errors_in_a_row >= threshold_for(member);
}

std::optional<Rule> Judge::find_rule(Standing& member, const Charge& charge, TimePoint now) {
    const bool is_on_trial = member.circuit.state() == State::half_open;
    const bool is_error = charge.symptom() == Symptom::errors;
    Cusum& cusum = member.traffic.evidence[charge.symptom()].cusum;
    const bool is_streak = charge.streak >= threshold_for(member) &&
                           (is_error || (is_on_trial && member.circuit.cause() == Failure::slow));
    const bool is_outlier =
        cusum.is_conclusive() && (is_error ? passive_.error_outliers : cusum.run_span() >= shortest_slow_run);
    if (!is_streak && !is_outlier) return std::nullopt;

    const Contrast contrast(member, sample_eligible(), charge.symptom(), now);
    if (is_streak &&
        (passive_.is_unguarded() || (needs_only_a_reachable_peer(member, charge.failure)
                                         ? contrast.has_reachable_peer()
                                         : contrast.singles_out(charge.streak, threshold_for(member))))) {
        return is_on_trial ? Rule::failed_trial : Rule::streak;
    }
    if (!is_outlier) return std::nullopt;
    cusum.reweigh(contrast.rate_in_hindsight());
    return cusum.is_conclusive() ? std::optional(Rule::outlier) : std::nullopt;
}

bool Judge::has_room_for_slowness() {
    const auto under_review = std::ranges::count_if(accused_, [](const Standing* other) {
        return other->charge && other->charge->failure == Failure::slow;
    });
    return census().open_for_slowness + under_review < std::max<std::size_t>(members_.size() / 3, 1);
}

bool Judge::has_room() {
    const std::size_t room = (members_.size() * passive_.max_ejected_percent + 99) / 100;
    return census().open + accused_.size() < room;
}

/// Whether it would have been ejected, had any other backend been doing well.
bool Judge::is_stranded(const Standing& member, const Charge& charge, TimePoint now) {
    if (census().open == 0 || charge.failure == Failure::slow || charge.streak < threshold_for(member))
        return false;
    const Track& track = member.traffic.evidence.errors.track;
    const bool is_failing =
        track.last(Track::remembered_requests).rate() > 0.5 ||
        is_improbable(charge.streak, passive_.fail_threshold, track.before_streak().rate());
    return is_failing && !Contrast(member, sample_eligible(), Symptom::errors, now).has_mostly_good_peer();
}

void Judge::review(const Standing& backend, bool is_bad, const Outcome& outcome, TimePoint now) {
    for (Standing* member : std::vector(accused_)) {
        if (!member->charge) continue;
        Charge& charge = *member->charge;
        if (member == &backend) {
            // Tied requests go on reaching it, and one that it passes shows that it does not fail everything.
            const bool is_disproof =
                !is_bad && outcome.tie != Tie::none && outcome.began >= charge.brought_at;
            if (is_disproof && charge.rule == Rule::streak) drop_charge(*member);
        } else if (is_bad) {
            const std::optional<Rule> broken = find_rule(*member, charge, now);
            if (broken) charge.rule = *broken;
            if (!broken) drop_charge(*member);
        } else if (outcome.began >= charge.brought_at &&
                   ++charge.peer_successes >= std::max(members_.size(), shortest_round)) {
            eject(*member, charge, now);
        }
    }
}

void Judge::drop_charge(Standing& member) {
    if (!std::exchange(member.charge, std::nullopt)) return;
    std::erase(accused_, &member);
    on_ruling_(member, {Kind::resumed});
}

void Judge::advance(TimePoint now) {
    for (Standing* member : members_) {
        if (member->charge && now >= member->charge->review_ends) eject(*member, *member->charge, now);
        if (member->circuit.state() == State::open && now >= member->circuit.held_until() &&
            probes_owed(*member) == 0) {
            const std::string grounds =
                probes_ ? fmt::format("{}x ok", passes_to_restore(*probes_)) : "hold over";
            release(*member, Release::served, {Kind::on_trial, grounds, "its hold is over"}, now);
        }
    }
}

void Judge::eject(Standing& member, const Charge& charge, TimePoint now) {
    Ruling ruling = describe(member, charge);
    member.circuit.open(charge.failure, now, passive_);
    ruling.cause +=
        "; ejected for " +
        format_duration(std::chrono::ceil<std::chrono::milliseconds>(member.circuit.held_until() - now));
    member.charge.reset();
    std::erase(accused_, &member);
    rule(member, ruling);
    recall_if_empty(now);
}

Ruling Judge::describe(const Standing& member, const Charge& charge) {
    const auto in_words = [](Duration time) {
        return format_duration(std::chrono::round<std::chrono::duration<int, std::ratio<1, 10'000>>>(time));
    };
    const bool is_slow = charge.failure == Failure::slow;
    const std::string too_long =
        fmt::format("took over {} (the upstream's median is {})",
                    in_words(std::max(passive_.slow_floor, scaled(median_latency_, passive_.slow_factor))),
                    in_words(median_latency_));
    if (charge.rule == Rule::streak)
        return {Kind::ejected, fmt::format("{}x fail", charge.streak), charge.cause + ", on live traffic"};
    if (charge.rule == Rule::failed_trial) {
        return {Kind::ejected, "failed trial",
                is_slow ? "a request " + too_long : charge.cause + ", on live traffic"};
    }
    const Evidence& evidence = member.traffic.evidence[charge.symptom()];
    const Share run = evidence.cusum.run();
    const Baseline others =
        census().baseline[charge.symptom()] - (member.is_peer() ? evidence.track.baseline() : Baseline());
    return {Kind::ejected, is_slow ? "latency outlier" : "error outlier",
            fmt::format("{} of {} requests {}, against {:.0f}% on the other backends", run.bad, run.all,
                        is_slow ? too_long : "failed (" + charge.cause + ")", 100 * others.long_run.rate())};
}

void Judge::release(Standing& member, Release how, const Ruling& ruling, TimePoint since) {
    member.circuit.begin_trial(how);
    member.traffic = {since};
    rule(member, ruling);
}

void Judge::recall(const std::string& cause, TimePoint now) {
    if (passive_.is_unguarded() || now < next_recall_ || census().open == 0) return;
    next_recall_ = now + recall_period;
    for (Standing* member : members_) {
        if (member->is_up() && member->is_ready && member->circuit.state() == State::open)
            release(*member, Release::recalled, {Kind::on_trial, "recalled", cause}, now);
    }
}

void Judge::recall_if_empty(TimePoint now) {
    const auto may_serve = [](const Standing* member) {
        const bool awaits_first_probe =
            member->probes.is_checking() && member->probes.failures_in_a_row() == 0;
        return member->is_eligible() ||
               (member->is_ready && awaits_first_probe && member->circuit.state() != State::open);
    };
    if (std::ranges::any_of(members_, may_serve)) return;
    next_recall_ = now;
    recall("no other backend is eligible", now);
}

void Judge::rule(Standing& member, const Ruling& ruling) {
    census_.reset();
    on_ruling_(member, ruling);
}

Judge::Census& Judge::census() {
    if (census_) return *census_;
    Census& sums = census_.emplace(Census{});
    for (const Standing* member : members_) {
        if (member->circuit.state() == State::open) {
            ++sums.open;
            if (member->circuit.cause() == Failure::slow) ++sums.open_for_slowness;
        }
        if (member->is_eligible()) sums.eligible.push_back(member);
        if (!member->is_peer()) continue;
        for (const Symptom symptom : {Symptom::errors, Symptom::slowness})
            sums.baseline[symptom] =
                sums.baseline[symptom] + member->traffic.evidence[symptom].track.baseline();
    }
    return sums;
}

/// All of them, or in a large upstream an even spread.
std::vector<const Standing*> Judge::sample_eligible() {
    const std::vector<const Standing*>& all = census().eligible;
    if (all.size() <= most_peers_compared) return all;
    std::vector<const Standing*> sample(most_peers_compared);
    const std::size_t offset = random_.below(all.size());
    for (std::size_t i = 0; i < sample.size(); ++i)
        sample[i] = all[(offset + i * all.size() / sample.size()) % all.size()];
    return sample;
}

}  // namespace evenkeel::health
