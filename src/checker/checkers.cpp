#include "evenkeel/checker/checkers.h"

#include "checker.h"

namespace evenkeel::checker {

Checkers::Checkers(event::Loop& loop, notify::EventLog* events, OnChange on_change)
    : loop_(loop), events_(*events), on_change_(std::move(on_change)) {}

Checkers::~Checkers() = default;

void Checkers::apply(const upstream::Upstreams& upstreams) {
    auto previous = std::exchange(checkers_, {});
    backends_.clear();
    for (const std::shared_ptr<const upstream::Upstream>& upstream : upstreams) {
        auto kept = previous.extract(upstream->settings.name);
        auto& checker = checkers_[upstream->settings.name];
        checker = kept ? std::move(kept.mapped())
                       : std::make_unique<Checker>(loop_, events_, urgent_probes_, on_change_);
        checker->update(upstream);
        for (auto& [backend, checked] : checker->backends()) backends_[backend] = {checker.get(), &checked};
    }
}

void Checkers::handle(const upstream::Batch& batch) {
    Checker* latest = nullptr;
    for (const upstream::Report& report : batch.reports) {
        const auto found = backends_.find(report.backend);
        if (found == backends_.end()) continue;
        const auto [checker, checked] = found->second;
        checker->handle(*checked, report);
        if (latest != checker && latest != nullptr) latest->publish_overdue_time();
        latest = checker;
    }
    if (latest != nullptr) latest->publish_overdue_time();
}

void Checkers::sync_states(const std::string& upstream) {
    if (const auto found = checkers_.find(upstream); found != checkers_.end()) found->second->sync_states();
}

void Checkers::restart_checker(const std::string& upstream) {
    if (const auto found = checkers_.find(upstream); found != checkers_.end()) found->second->restart();
}

}  // namespace evenkeel::checker
