#include "evenkeel/admin/trends.h"

namespace evenkeel::admin {
namespace {

Trends::Sample total_of(const upstream::Upstream& upstream, const std::vector<proxy::Listener>& listeners) {
    Trends::Sample total;
    bool serves_http = false;
    for (const proxy::Listener& listener : listeners) {
        const auto found = listener.requests.find(upstream.settings.name);
        if (found == listener.requests.end() || !listener.is_first_address ||
            listener.settings.protocol != config::Protocol::http)
            continue;
        serves_http = true;
        for (std::size_t worker = 0; worker < found->second->size(); ++worker) {
            const stats::RequestStats& figures = (*found->second)[worker];
            total.requests += figures.statuses.total();
            total.errors += figures.statuses.value(5);
            total.duration += figures.durations.sum();
        }
    }
    if (serves_http) return total;
    for (const upstream::Entry& entry : upstream.entries) {
        total.requests += entry.backend->total_requests();
        total.errors += entry.backend->total_failures();
    }
    return total;
}

}  // namespace

Trends::Trends(event::Loop& loop, const std::shared_ptr<const proxy::Snapshot>& snapshot)
    : snapshot_(snapshot), timer_(loop, event::Callback::to<&Trends::take_samples>(this)) {
    timer_.expire_in(period);
}

std::deque<Trends::Sample> Trends::of(const std::string& upstream) const {
    const auto found = series_.find(upstream);
    return found == series_.end() ? std::deque<Sample>() : found->second.samples;
}

void Trends::take_samples() {
    auto previous = std::exchange(series_, {});
    for (const auto& upstream : snapshot_->upstreams) {
        series_.insert(previous.extract(upstream->settings.name));
        Series& series = series_[upstream->settings.name];
        const Sample now = total_of(*upstream, snapshot_->listeners);
        const Sample before = std::exchange(series.total, now);
        // A total falls when a listener or a backend goes.
        const auto growth = [&](auto Sample::* member) {
            return now.*member - std::min(now.*member, before.*member);
        };
        series.samples.push_back(
            {growth(&Sample::requests), growth(&Sample::errors), growth(&Sample::duration)});
        if (series.samples.size() > kept) series.samples.pop_front();
    }
    timer_.expire_in(period);
}

}  // namespace evenkeel::admin
