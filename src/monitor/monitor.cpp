#include "evenkeel/monitor/monitor.h"

#include "checker.h"

namespace evenkeel::monitor {

Monitor::Monitor(event::Loop& loop, OnChange on_change) : loop_(loop), on_change_(std::move(on_change)) {}

Monitor::~Monitor() = default;

void Monitor::apply(const upstream::Upstreams& upstreams) {
    auto previous = std::exchange(checkers_, {});
    for (const std::shared_ptr<const upstream::Upstream>& upstream : upstreams) {
        auto kept = previous.extract(upstream->settings.name);
        auto& checker = checkers_[upstream->settings.name];
        checker = kept ? std::move(kept.mapped()) : std::make_unique<Checker>(loop_, on_change_);
        checker->update(upstream);
    }
}

void Monitor::report_streak(upstream::Backend& backend, health::Failure failure, const std::string& cause) {
    backend.is_reported = false;
    if (const auto checker = checkers_.find(backend.upstream); checker != checkers_.end()) {
        checker->second->consider_ejecting(backend, failure, cause);
    }
}

}  // namespace evenkeel::monitor
