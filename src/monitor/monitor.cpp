#include "evenkeel/monitor/monitor.h"

#include "checker.h"

namespace evenkeel::monitor {

Monitor::Monitor(event::Loop& loop, Events* events, OnChange on_change)
    : loop_(loop), events_(*events), on_change_(std::move(on_change)) {}

Monitor::~Monitor() = default;

void Monitor::apply(const upstream::Upstreams& upstreams) {
    auto previous = std::exchange(checkers_, {});
    patients_.clear();
    for (const std::shared_ptr<const upstream::Upstream>& upstream : upstreams) {
        auto kept = previous.extract(upstream->settings.name);
        auto& checker = checkers_[upstream->settings.name];
        checker = kept ? std::move(kept.mapped())
                       : std::make_unique<Checker>(loop_, events_, urgent_probes_, on_change_);
        checker->update(upstream);
        for (auto& [backend, patient] : checker->patients()) patients_[backend] = {checker.get(), &patient};
    }
}

void Monitor::take_in(const upstream::Batch& batch) {
    for (const upstream::Report& report : batch.reports) {
        const auto found = patients_.find(report.backend);
        if (found == patients_.end()) continue;
        const auto [checker, patient] = found->second;
        checker->take_in(*patient, report);
    }
}

void Monitor::review(const std::string& upstream) {
    if (const auto found = checkers_.find(upstream); found != checkers_.end()) found->second->review();
}

void Monitor::restart_checker(const std::string& upstream) {
    if (const auto found = checkers_.find(upstream); found != checkers_.end()) found->second->restart();
}

}  // namespace evenkeel::monitor
