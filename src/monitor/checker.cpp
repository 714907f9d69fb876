#include "checker.h"

#include <algorithm>

#include "evenkeel/base/log.h"

namespace evenkeel::monitor {
namespace {

using health::Verdict;

constexpr Duration hold_check_period = 50ms;

/// First probes come within a second, unless that would be more than 500 a second.
Duration first_probe_spread(std::size_t backends, Duration interval) {
    return std::min<Duration>(interval, std::max<Duration>(900ms, 2ms * backends));
}

}  // namespace

Checker::Checker(event::Loop& loop, const OnChange& on_change)
    : loop_(loop),
      on_change_(on_change),
      hold_timer_(loop, event::Callback::to<&Checker::end_expired_holds>(this)) {}

void Checker::update(std::shared_ptr<const upstream::Upstream> upstream) {
    upstream_ = std::move(upstream);
    const std::size_t count = upstream_->backends.size();
    const std::optional<config::HealthCheck>& check = settings().health_check;
    const Duration spread = check ? first_probe_spread(count, check->interval) : 0s;

    auto previous = std::exchange(records_, {});
    for (const std::shared_ptr<upstream::Backend>& backend : upstream_->backends) {
        const double place = static_cast<double>(records_.size()) / static_cast<double>(count);
        records_.insert(previous.extract(backend.get()));  // Moving the node keeps the record where it is.
        Record& record = records_[backend.get()];
        record.backend = backend;
        update_probing(record, scaled(spread, place));
        if (record.circuit.is_open() && !settings().passive.enabled) {
            readmit(record, "reload", "passive checks are off");
        }
    }
    loop_.defer(*this);
}

void Checker::update_probing(Record& record, Duration first_delay) {
    const std::optional<config::HealthCheck>& check = settings().health_check;
    if (!check || !check->enabled) {
        record.prober.reset();
        if (std::exchange(record.probes, {}).verdict() == Verdict::down) {
            announce(record, "restored (reload)", "probes are off");
        }
    } else if (record.prober) {
        record.prober->reconfigure(*check);
    } else {
        record.prober = std::make_unique<probe::Prober>(
            loop_, *record.backend, *check, first_delay,
            [this, &record](const probe::Outcome& outcome) { on_probe(record, outcome); });
    }
}

void Checker::on_probe(Record& record, const probe::Outcome& outcome) {
    const std::optional<config::HealthCheck>& check = settings().health_check;
    if (!check) return;
    (outcome.passed ? record.backend->probes_passed : record.backend->probes_failed).add();
    upstream_->stats->probe_durations.observe(outcome.duration);
    record.circuit.record_probe(outcome.passed);

    const std::optional<Verdict> change =
        record.probes.record(outcome.passed, {check->healthy_threshold, check->unhealthy_threshold});
    if (change == Verdict::down) {
        announce(record, fmt::format("removed ({}x fail)", record.probes.streak()), outcome.cause);
    } else if (change == Verdict::up) {
        // Down and up again is a restart: what the old process did to live traffic no longer counts.
        record.circuit.close();
        record.backend->failures_in_a_row = 0;
        announce(record, fmt::format("restored ({}x ok)", record.probes.streak()), outcome.cause);
    }
}

void Checker::consider_ejecting(const upstream::Backend& backend, health::Failure failure,
                                const std::string& cause) {
    const auto found = records_.find(&backend);
    const config::Passive& passive = settings().passive;
    if (found == records_.end() || !passive.enabled || !backend.is_healthy() || !has_sound_peer(backend))
        return;

    Record& record = found->second;
    record.circuit.open(failure, loop_.now() + passive.eject_for);
    record.backend->ejections[static_cast<std::size_t>(failure)].add();
    announce(record, fmt::format("removed ({}x fail)", passive.fail_threshold),
             fmt::format("{}, on live traffic; ejected for {}", cause, format_duration(passive.eject_for)));
    if (!hold_timer_.is_set()) hold_timer_.expire_in(hold_check_period);
}

/// When every backend is failing, the fault lies with the requests or with something that they share.
bool Checker::has_sound_peer(const upstream::Backend& suspect) const {
    return std::ranges::any_of(upstream_->backends, [&](const auto& peer) {
        return peer.get() != &suspect && peer->is_healthy() && peer->failures_in_a_row == 0;
    });
}

int Checker::passes_needed() const {
    const std::optional<config::HealthCheck>& check = settings().health_check;
    return check && check->enabled ? check->healthy_threshold : 0;
}

void Checker::end_expired_holds() {
    const int passes = passes_needed();
    for (auto& [backend, record] : records_) {
        if (record.probes.verdict() == Verdict::up && record.circuit.may_close(loop_.now(), passes)) {
            readmit(record, passes == 0 ? "hold over" : fmt::format("{}x ok", passes),
                    "back in live traffic");
        }
        if (record.circuit.is_open()) hold_timer_.expire_in(hold_check_period);
    }
}

/// Its streak stands until a request succeeds, so one more failure ejects it again.
void Checker::readmit(Record& record, std::string_view why, std::string_view cause) {
    record.circuit.close();
    record.backend->is_ejected = false;
    if (record.probes.verdict() == Verdict::up) announce(record, fmt::format("restored ({})", why), cause);
}

void Checker::announce(Record& record, std::string_view change, std::string_view cause) {
    upstream::Backend& backend = *record.backend;
    backend.is_up = record.probes.verdict() == Verdict::up;
    backend.is_ejected = record.circuit.is_open();
    loop_.defer(*this);

    const std::string name = backend.settings.name();
    const std::string address = backend.address.to_string();
    log::at(backend.is_healthy() ? log::Level::info : log::Level::warn,
            "[health] upstream={} backend={} {}: {}{}", backend.upstream, name, change, cause,
            address == name ? "" : "; address=" + address);
}

/// Publishes the changes of one turn together.
void Checker::run_task() {
    const auto has_healthy = [this] {
        return std::ranges::any_of(upstream_->backends, &upstream::Backend::is_healthy);
    };
    if (!has_healthy()) {
        for (auto& [backend, record] : records_) {
            if (record.circuit.is_open() && backend->is_up)
                readmit(record, "recalled", "no other backend is eligible");
        }
    }
    const bool was_empty = std::exchange(is_empty_, !has_healthy());
    if (is_empty_ && !was_empty) log::error("[health] upstream={} has no eligible backend", settings().name);
    on_change_(settings().name);
}

}  // namespace evenkeel::monitor
