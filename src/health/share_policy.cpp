#include "evenkeel/health/share_policy.h"

#include <fmt/format.h>

#include <algorithm>
#include <utility>

#include "evenkeel/base/grpc_status.h"
#include "wording.h"

namespace evenkeel::health {
namespace {

constexpr std::array signals{Signal::errors, Signal::rejections, Signal::latency};

/// A log-likelihood ratio: chance reaches it after about one bad request in 100,000.
constexpr double lowering_contrast = 10;
constexpr std::int64_t fewest_bad = 6;
/// A backend that fails this often is about to be ejected, which a lower share would only put off.
constexpr double rate_that_ejects = 0.15;
constexpr std::int64_t failures_that_eject = 12;

constexpr double rate_worth_testing = 0.15;
/// After a test has shown that the traffic was at fault, the next would only show so again.
constexpr int rest_in_test_lengths = 10;
constexpr Duration longest_rest = 1min;
/// No canary has a new URL that is this much of the traffic.
constexpr double rate_beyond_any_canary = 0.75;

// A period of the recent tallies is at least all of these.
constexpr Duration shortest_period = 2s;
constexpr std::int64_t fewest_requests_in_period = 256;
constexpr std::int64_t requests_of_each_in_period = 16;

constexpr Duration advance_period = 100ms;
/// A share that falls again this soon after its return has relapsed.
constexpr Duration relapse_within = 30s;
/// A backend that is too small passes each test of a suspicion, and is slow again as soon as its queue has
/// built up: within this time, or this many latencies.
constexpr Duration queue_builds_within = 2s;
constexpr int latencies_to_build_queue = 50;
constexpr int relapses_that_confirm = 2;
/// A slow backend is no relief to the others unless they come within this factor of it.
constexpr int slowest_relief = 3;

// The trickle is enough requests to show a recovery within seconds. The rarer the fault, the more that takes.
constexpr double trickle_per_second = 0.5;
constexpr double bad_per_second_in_trickle = 0.25;
constexpr double largest_trickle = 0.1;

std::string describe(Signal signal, const Outcome& outcome, const SharePolicy::Slowness* slowness) {
    if (signal == Signal::errors) return "failed (" + outcome.cause + ")";
    if (signal == Signal::latency) return took_over(slowness->threshold, slowness->median);
    return outcome.rejection < grpc_status_names.size()
               ? fmt::format("got a gRPC error ({})", grpc_status_names.at(outcome.rejection))
               : fmt::format("got a 4xx (status {})", outcome.rejection);
}

bool has_full_share(const HealthState& backend) {
    return backend.is_peer() && !backend.degradation;
}

}  // namespace

void SharePolicy::configure(const config::Upstream& settings, std::span<HealthState* const> backends,
                            TimePoint now) {
    const config::Passive& passive = settings.passive;
    const bool has_choice = backends.size() > 1 && settings.balance != config::Balance::first;
    const bool degrades = has_choice && passive.degrades();
    is_watched_[Signal::errors] = degrades && passive.error_outliers;
    is_watched_[Signal::rejections] = has_choice && passive.finds_status_outliers();
    is_watched_[Signal::latency] = degrades && passive.latency_outliers;
    backends_ = backends;

    const bool was_waiting = is_waiting();
    degraded_.clear();
    for (HealthState* backend : backends_) {
        if (!backend->degradation && backend->impairment.kind == Impairment::Kind::degraded)
            backend->degradation.emplace(backend->impairment, now);
        if (!backend->degradation) continue;
        degraded_.push_back(backend);
        // A streak can lower a share for errors without `error_outliers`.
        const Signal signal = backend->degradation->signal();
        if (!(signal == Signal::errors ? degrades : is_watched_[signal])) reset(*backend);
    }
    if (!was_waiting && is_waiting()) begin_degrading(now);
    for (HealthState* backend : std::vector(degraded_)) update(*backend, true, now);
}

void SharePolicy::record(HealthState& backend, const Outcome& outcome, const Slowness* slowness,
                         TimePoint now) {
    const std::optional<Duration> service_time = outcome.service_time();
    if (service_time && !backend.degradation) median_latency_.add(*service_time);
    if (outcome.tie != Tie::none) return;
    if (++requests_ >= period_ends_after_) begin_period(now);

    const Sample sample{outcome, slowness, now};
    observe(backend, Signal::errors, outcome.failure.has_value(), sample);
    if (outcome.failure) return;
    observe(backend, Signal::rejections, outcome.rejection != 0, sample);
    if (service_time && !outcome.is_warming) observe(backend, Signal::latency, slowness != nullptr, sample);
}

inline void SharePolicy::observe(HealthState& backend, Signal signal, bool is_bad, const Sample& sample) {
    if (!backend.degradation) {
        tallies_[signal].total.add(is_bad);
        backend.tallies[signal].total.add(is_bad);
    } else if (backend.degradation->signal() == signal) {
        const bool was_confirmed = backend.degradation->is_confirmed();
        backend.degradation->record(is_bad, sample.outcome.began, context_for(backend, sample.now),
                                    backend.relapse);
        update(backend, was_confirmed, sample.now);
        return;
    }
    if (!is_bad) {
        backend.traffic.bad_runs[signal].add_good();
    } else if (is_watched_[signal]) {
        observe_bad(backend, signal, sample);
    }
}

void SharePolicy::observe_bad(HealthState& backend, Signal signal, const Sample& sample) {
    BadRun& run = backend.traffic.bad_runs[signal];
    const Outcome& outcome = sample.outcome;
    const Tally peers = peers_of(backend, signal);
    const Tally recent = tallies_[signal].recent() - backend.tallies[signal].recent();
    run.add_bad(outcome.began, outcome.latency ? outcome.began + *outcome.latency : sample.now,
                recent.cautious_rate(), peers);

    const Tally own = run.own();
    const bool awaits_ejection =
        signal == Signal::errors && own.rate() >= rate_that_ejects && own.bad < failures_that_eject;
    const bool is_low_already = backend.degradation && backend.share <= largest_trickle;
    if (own.bad < fewest_bad || !run.has_recurred() || awaits_ejection || is_low_already ||
        backend.pending_ejection || sample.now < ignored_until_[signal])
        return;

    const Tally meanwhile = run.peers_meanwhile(peers);
    double peer_rate = std::max(meanwhile.rate(), recent.rate());
    bool stands_out = peer_rate <= highest_informative_rate && own.rate() >= material_rate(peer_rate) &&
                      run.contrast_with(meanwhile) >= lowering_contrast &&
                      (meanwhile.all >= recent.all || run.contrast_with(recent) >= lowering_contrast);
    // Backends that fail together must not excuse each other.
    if (!stands_out && signal == Signal::errors && run.is_spread() && has_full_share(backend)) {
        const Division division(recent_tallies(signal));
        const Tally own_recent = backend.tallies[signal].recent();
        peer_rate = division.better.rate();
        stands_out = division.evidence >= lowering_contrast &&
                     own_recent.rate() >= material_rate(peer_rate) &&
                     contrast(own_recent, division.better) >= lowering_contrast / 2;
    }
    if (!stands_out || !has_room_for(backend, signal, own)) return;

    // Slow requests come in clusters, behind a queue or a pause, and a client's bad URL can keep step with
    // the turns. So only a rare fault, which a test would take long to show, goes untested.
    const bool is_certain = run.is_spread() && signal != Signal::latency && own.rate() < rate_worth_testing;
    const bool has_relapsed = sample.now < backend.relapses_until;
    lower(backend, signal, own, against_peers(own, describe(signal, outcome, sample.slowness), peer_rate),
          sample.now);
    backend.degradation->set_peer_rate(meanwhile.cautious_rate());
    if (is_certain || (has_relapsed && backend.relapse.count >= relapses_that_confirm))
        backend.degradation->confirm();
    update(backend, false, sample.now);
}

/// If many backends reject what one serves, that one may be a canary with a new URL. Slow backends still
/// serve, and the others could not carry all of their load.
bool SharePolicy::has_room_for(const HealthState& next, Signal signal, Tally evidence) const {
    if (signal == Signal::errors) return true;
    if (signal == Signal::latency && is_waiting() && floor_.is_suffering()) return false;
    if (signal == Signal::rejections && evidence.rate() < rate_beyond_any_canary) {
        double excess_weight = 0;
        for (const HealthState* each : backends_) {
            const bool is_lowered =
                each == &next || (each->degradation && each->degradation->signal() == signal);
            if (each->is_eligible()) excess_weight += is_lowered ? each->weight : -each->weight;
        }
        if (excess_weight > 0) return false;
    }
    const auto lowered = std::ranges::count_if(
        degraded_, [&](const HealthState* backend) { return backend->degradation->signal() == signal; });
    const std::size_t most = backends_.size() / (signal == Signal::rejections ? 3 : 2);
    return static_cast<std::size_t>(lowered) < std::max<std::size_t>(most, 1);
}

bool SharePolicy::lower_to_trickle(HealthState& backend, Symptom symptom, std::string why, TimePoint now) {
    const Signal signal = symptom == Symptom::errors ? Signal::errors : Signal::latency;
    const Tally evidence = backend.traffic.evidence[symptom].cusum.run();
    const auto carries_load = [&](const HealthState* peer) {
        const RequestWindow& window = peer->traffic.evidence.errors.window;
        return peer != &backend && has_full_share(*peer) && !peer->is_avoided() && window.streak() == 0 &&
               window.last_seen() >=
                   std::min(now - 10s, backend.traffic.evidence.errors.window.a_few_requests_ago());
    };
    if ((is_waiting() && floor_.is_suffering()) || std::ranges::none_of(sample_peers_(), carries_load))
        return false;

    const bool is_lowered = backend.degradation && backend.degradation->signal() == signal;
    const bool was_confirmed = is_lowered && backend.degradation->is_confirmed();
    if (!is_lowered) lower(backend, signal, evidence.all > 0 ? evidence : Tally{1, 1}, std::move(why), now);
    backend.degradation->lower_to_trickle(now);
    backend.degradation->advance(context_for(backend, now));
    update(backend, was_confirmed, now);
    return true;
}

void SharePolicy::lower(HealthState& backend, Signal signal, Tally evidence, std::string why, TimePoint now) {
    const bool was_waiting = is_waiting();
    if (!backend.degradation) degraded_.push_back(&backend);
    backend.degradation.emplace(signal, evidence, std::move(why), peers_of(backend, signal), now);
    backend.traffic.bad_runs[signal] = {};
    if (now < std::exchange(backend.relapses_until, TimePoint::min())) backend.relapse.note(1, now);
    was_waiting ? measure_sound_backends() : begin_degrading(now);
}

void SharePolicy::begin_degrading(TimePoint now) {
    measure_sound_backends();
    floor_.begin({calm_latency_, best_error_rate_}, now);
    const RunningTally& all = tallies_[Signal::errors];
    requests_per_second_ = static_cast<double>((all.total - all.period_began).all) /
                           to_seconds(std::max<Duration>(now - period_began_, advance_period));
    requests_when_measured_ = requests_;
    measured_at_ = now;
}

void SharePolicy::update(HealthState& backend, bool was_confirmed, TimePoint now) {
    if (backend.degradation->is_over()) {
        const Degradation& degradation = *backend.degradation;
        if (!degradation.blames_traffic()) {
            watch_for_relapse(backend, was_confirmed, now);
        } else {
            ignored_until_[degradation.signal()] =
                now + std::min(rest_in_test_lengths * (now - degradation.since()), longest_rest);
        }
        reset(backend);
        return;
    }
    const double share = std::max(backend.degradation->share(), floor_for(backend));
    if (std::exchange(backend.share, share) != share || backend.degradation->is_confirmed() != was_confirmed)
        on_change_(backend);
}

/// A floor would hold a slow backend above what it can serve. `advance` raises its share instead.
double SharePolicy::floor_for(const HealthState& backend) const {
    return backend.degradation && backend.degradation->signal() == Signal::latency ? 0 : floor_.value();
}

bool SharePolicy::forestalls_ejection(const HealthState& backend, Symptom symptom, TimePoint now) const {
    if (symptom == Symptom::errors) return is_held_up(backend);
    if (is_waiting() && floor_.is_suffering()) return true;
    if (!backend.degradation) return is_watched_[Signal::latency] && now < backend.relapses_until;
    return backend.relapse.is_recent(now) && backend.share > context_for(backend, now).trickle;
}

void SharePolicy::watch_for_relapse(HealthState& backend, bool was_confirmed, TimePoint now) const {
    backend.relapses_until = now + std::max(was_confirmed ? relapse_within : queue_builds_within,
                                            latencies_to_build_queue * median_latency());
}

void SharePolicy::reset(HealthState& backend) {
    if (!backend.degradation) return;
    backend.degradation.reset();
    backend.share = 1;
    std::erase(degraded_, &backend);
    on_change_(backend);
}

void SharePolicy::advance(TimePoint now) {
    if (!is_waiting() || now < next_advance_) return;
    next_advance_ = now + advance_period;
    if (now - measured_at_ >= 1s) {
        const std::int64_t requests = requests_ - std::exchange(requests_when_measured_, requests_);
        requests_per_second_ =
            static_cast<double>(requests) / to_seconds(now - std::exchange(measured_at_, now));
    }
    measure_sound_backends();
    floor_.advance({median_latency(), best_error_rate_}, now);
    for (HealthState* backend : std::vector(degraded_)) {
        Degradation& degradation = *backend->degradation;
        if (degradation.signal() == Signal::latency && floor_.is_suffering() &&
            std::ranges::min(backend->latest_service_times) <= slowest_relief * median_latency())
            degradation.raise_to(floor_.value(), backend->relapse, now);
        degradation.advance(context_for(*backend, now));
        update(*backend, backend->degradation->is_confirmed(), now);
    }
}

void SharePolicy::begin_period(TimePoint now) {
    period_ends_after_ =
        requests_ + std::max(fewest_requests_in_period, requests_of_each_in_period * std::ssize(backends_));
    if (now - period_began_ < shortest_period) return;
    period_began_ = now;
    if (!is_waiting()) calm_latency_ += (median_latency() - calm_latency_) / (calm_latency_ == 0s ? 1 : 4);
    for (const Signal signal : signals) {
        tallies_[signal].begin_period();
        for (HealthState* backend : backends_) backend->tallies[signal].begin_period();
    }
}

void SharePolicy::measure_sound_backends() {
    sound_backends_ =
        std::ranges::count_if(backends_, [](const HealthState* each) { return has_full_share(*each); });
    for (const Signal signal : signals) {
        std::vector<Tally> tallies = recent_tallies(signal);
        Tally sound;
        for (const Tally tally : tallies) sound = sound + tally;
        if (signal == Signal::errors) {
            const Division division(std::move(tallies));
            if (division.evidence > 0) sound = division.better;
            best_error_rate_ = division.better.rate();
        }
        // A process that has only just inherited its shares knows nothing against the peers.
        sound_rates_[signal] = (sound + Tally{0, RequestWindow::recent_requests}).cautious_rate();
    }
}

std::vector<Tally> SharePolicy::recent_tallies(Signal signal) {
    std::vector<Tally> tallies;
    for (const HealthState* peer : sample_peers_()) {
        if (has_full_share(*peer)) tallies.push_back(peer->tallies[signal].recent());
    }
    return tallies;
}

Tally SharePolicy::peers_of(const HealthState& backend, Signal signal) const {
    return tallies_[signal].total - backend.tallies[signal].total;
}

Degradation::Context SharePolicy::context_for(const HealthState& backend, TimePoint now) const {
    const Degradation& degradation = *backend.degradation;
    const double wanted = std::max(trickle_per_second, bad_per_second_in_trickle / degradation.bad_rate());
    const double fair =
        requests_per_second_ / static_cast<double>(std::max<std::ptrdiff_t>(sound_backends_, 1));
    return {.peers = peers_of(backend, degradation.signal()),
            .peer_rate = sound_rates_[degradation.signal()],
            .trickle = std::clamp(wanted / std::max(fair, wanted), Impairment::lowest_share, largest_trickle),
            .now = now};
}

}  // namespace evenkeel::health
