#include "evenkeel/upstream/departed.h"

#include <algorithm>
#include <map>
#include <unordered_set>

namespace evenkeel::upstream {
namespace {

bool is_failing(const HealthRecord& health) {
    return health.probes.state() == health::ProbeVerdict::State::down ||
           health.probes.failures_in_a_row() > 0 || health.circuit.state() != health::Circuit::State::closed;
}

/// Calls `visit` with each backend of a dynamic target that `these` have and `those` lack.
template <typename Visit>
void for_each_missing(const Upstreams& these, const Upstreams& those, Visit visit) {
    std::map<std::string_view, const Upstream*> by_name;
    for (const auto& upstream : those) by_name[upstream->settings.name] = upstream.get();
    for (const auto& upstream : these) {
        const Upstream* other = by_name[upstream->settings.name];
        if (other == upstream.get() || upstream->dynamic_targets.empty()) continue;
        std::unordered_set<const Backend*> shared;
        if (other != nullptr) {
            for (const Entry& entry : other->entries) shared.insert(entry.backend.get());
        }
        for (const Entry& entry : upstream->entries) {
            if (!shared.contains(entry.backend.get()) && upstream->follows_dns_for(*entry.backend))
                visit(*upstream, *entry.backend);
        }
    }
}

}  // namespace

void Departed::remember(std::vector<DepartedBackend> backends) {
    std::erase_if(backends, [](const DepartedBackend& backend) { return !is_failing(backend.health); });
    if (backends.empty()) return;
    for (DepartedBackend& backend : backends) backend.health.history = {};
    backends.insert(backends.begin(), list_->begin(), list_->end());
    if (backends.size() > most_remembered) backends.erase(backends.begin(), backends.end() - most_remembered);
    list_ = std::make_shared<std::vector<DepartedBackend>>(std::move(backends));
}

void Departed::update(const Upstreams& previous, const Upstreams& next, TimePoint now) {
    std::vector<DepartedBackend> leavers;
    for_each_missing(previous, next, [&](const Upstream& /*upstream*/, const Backend& backend) {
        leavers.push_back({backend.save(), now});
    });
    remember(std::move(leavers));
    if (list_->empty()) return;

    std::map<BackendKey, std::pair<const Upstream*, Backend*>> arrivals;
    for_each_missing(next, previous, [&](const Upstream& upstream, Backend& backend) {
        arrivals[backend.key()] = {&upstream, &backend};
    });
    std::set<std::pair<std::string_view, std::string_view>> names;
    for (const auto& upstream : next) {
        for (const auto& [name, target] : upstream->dynamic_targets)
            names.emplace(upstream->settings.name, name);
    }

    std::vector<DepartedBackend> kept;
    for (const DepartedBackend& known : *list_) {
        if (now - known.left_at >= remembered_for || !names.contains({known.upstream, known.name})) continue;
        const auto found = arrivals.find(known.key());
        if (found == arrivals.end()) {
            kept.push_back(known);
            continue;
        }
        const auto [upstream, backend] = found->second;
        HealthRecord health = known.health;
        health.adapt_to(upstream->settings, false);
        backend->start_from(std::move(health), upstream->settings);
    }
    if (kept.size() != list_->size()) list_ = std::make_shared<std::vector<DepartedBackend>>(std::move(kept));
}

}  // namespace evenkeel::upstream
