#include "backend_metrics.h"

namespace evenkeel::admin {

bool BackendMetrics::add_next(std::size_t count) {
    for (; next_upstream_ < upstreams_.size(); ++next_upstream_, next_entry_ = 0) {
        const upstream::Upstream& upstream = *upstreams_[next_upstream_];
        const auto labels_of = [&](const std::string& backend, const std::string& address) {
            return Labels{{"upstream", upstream.settings.name}, {"backend", backend}, {"address", address}};
        };
        for (; next_entry_ < upstream.entries.size(); ++next_entry_) {
            if (count-- == 0) return false;
            const upstream::Backend& backend = *upstream.entries[next_entry_].backend;
            add(labels_of(backend.name, backend.address_text), backend);
        }
        for (const std::string& name : upstream.unresolved) healthy_.add(labels_of(name, ""), 0);
    }
    return true;
}

void BackendMetrics::add(const Labels& labels, const upstream::Backend& backend) const {
    healthy_.add(labels, backend.is_healthy());
    ready_.add(labels, backend.is_ready());
    score_.add(labels, backend.score.load());
    share_.add(labels, backend.shown_share.load());
    rival_.add(labels, backend.is_rival.load());
    ejected_.add(labels, backend.circuit == health::Circuit::State::open);
    in_flight_.add(labels, backend.in_flight.load());
    latency_.add_summary(labels, backend.response_time(), backend.timed_responses());
    for (std::size_t i = 0; i < code_labels.size(); ++i) {
        requests_.add(with(labels, "code", code_labels[i]),
                      backend.traffic.sum([i](const auto& slot) { return slot.requests.value(i); }));
    }
    for (std::size_t i = 0; i < health::failure_names.size(); ++i) {
        const Labels by_reason = with(labels, "reason", health::failure_names[i]);
        ejections_.add(by_reason, backend.ejections[i].value());
        if (static_cast<health::Failure>(i) == health::Failure::slow) continue;
        failures_.add(by_reason,
                      backend.traffic.sum([i](const auto& slot) { return slot.failures[i].value(); }));
    }
    probes_.add(with(labels, "result", "success"), backend.probes_passed.value());
    probes_.add(with(labels, "result", "failure"), backend.probes_failed.value());
}

}  // namespace evenkeel::admin
