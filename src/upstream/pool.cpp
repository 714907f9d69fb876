#include "evenkeel/upstream/pool.h"

#include <algorithm>
#include <map>
#include <unordered_map>

#include "evenkeel/upstream/lease.h"

namespace evenkeel::upstream {

using health::Circuit;

Pool::Roster::Roster(std::size_t worker)
    : balancer(worker, Random::unpredictable()), retry_balancer(worker, Random::unpredictable()) {}

void Pool::Roster::reweigh(config::Balance algorithm) {
    // Each score is read once, since the health thread may change it at any time.
    std::multimap<double, std::pair<double, std::shared_ptr<Member>>, std::greater<>> ranked;
    for (std::shared_ptr<Member>& member : std::exchange(members, {})) {
        const double known = member->backend->score;
        const double score = known > 0 ? known : 1;
        ranked.emplace(algorithm == config::Balance::first ? score : 1, std::pair(score, std::move(member)));
    }
    std::vector<double> weights;
    for (auto& [rank, scored] : ranked) {
        weights.push_back(scored.second->settings().weight * scored.first);
        members.push_back(std::move(scored.second));
    }
    balancer.set_weights(weights);
    retry_balancer.set_weights(weights);
}

Pool::Pool(event::Loop& loop, std::size_t worker, Reporter& reporter)
    : loop_(loop), worker_(worker), reporter_(reporter), rosters_{Roster(worker), Roster(worker)} {}

void Pool::update(std::shared_ptr<const Upstream> upstream, Duration drain_timeout) {
    std::unordered_map<const Backend*, std::shared_ptr<Member>> previous;
    for (std::shared_ptr<Member>& member : members_) previous[member->backend.get()].swap(member);

    upstream_ = std::move(upstream);
    members_.clear();
    for (const auto& [configured, backend] : upstream_->entries) {
        auto kept = previous.extract(backend.get());
        members_.push_back(kept ? std::move(kept.mapped()) : std::make_shared<Member>(loop_, backend));
        members_.back()->update(*upstream_, configured);
    }
    for (const auto& [backend, member] : previous) member->retire(drain_timeout);
    refresh();
}

void Pool::retire(Duration drain_timeout) {
    for (const std::shared_ptr<Member>& member : members_) member->retire(drain_timeout);
    closes_at_ = loop_.running_time() + drain_timeout;
}

void Pool::refresh() {
    std::vector<Member*> gone_down;
    for (const std::shared_ptr<Member>& member : members_) {
        const bool is_healthy = member->backend->is_healthy();
        if (std::exchange(member->was_healthy, is_healthy) && !is_healthy) gone_down.push_back(member.get());
    }
    const bool has_healthy = std::ranges::any_of(members_, &Member::was_healthy);
    ignores_health_ = !has_healthy && settings().when_all_down == config::WhenAllDown::try_all;
    for (Roster& roster : rosters_) roster.members.clear();
    for (const std::shared_ptr<Member>& member : members_) {
        if (member->was_healthy || ignores_health_)
            rosters_[member->settings().backup ? 1 : 0].members.push_back(member);
    }
    for (Roster& roster : rosters_) roster.reweigh(settings().balance);

    for (const std::shared_ptr<Member>& member : members_) {
        if (has_healthy && !member->was_healthy && member->backend->is_hung)
            member->leases.for_each([](Lease& lease) { lease.holder().on_backend_hung(); });
    }
    for (Member* member : gone_down) {
        member->idle_connections.clear();
        if (settings().close_on_down) member->cut_leases();
    }
}

bool Pool::is_eligible(const Member& member) const {
    return !member.is_retired() && (ignores_health_ || member.backend->is_healthy()) &&
           member.backend->upstream == settings().name;
}

template <typename Admits>
const std::shared_ptr<Member>* Pool::find(std::span<const Backend* const> tried, Admits admits) {
    for (Roster& roster : rosters_) {
        const auto usable = [&](std::size_t i) {
            const Backend& backend = *roster.members[i]->backend;
            return admits(backend) && std::ranges::find(tried, &backend) == tried.end();
        };
        const auto in_flight = [&](std::size_t i) {
            return roster.members[i]->backend->in_flight.load(std::memory_order_relaxed);
        };
        balance::Balancer& balancer = tried.empty() ? roster.balancer : roster.retry_balancer;
        if (const std::optional<std::size_t> chosen = balancer.choose(settings().balance, usable, in_flight))
            return &roster.members[*chosen];
    }
    return nullptr;
}

void Pool::rehearse() {
    const std::array<const Backend*, 1> nobody{};
    find(nobody, [](const Backend& backend) { return backend.is_healthy(); });
}

Pool::Choice Pool::choose(std::span<const Backend* const> tried) {
    if (loop_.running_time() >= closes_at_) return {};
    const TimePoint now = loop_.now();
    // Health is checked again because the news of a change may still be in this worker's mailbox.
    const auto is_free = [now](const Backend& backend) {
        const Circuit::State circuit = backend.circuit;
        return backend.is_up && !backend.is_paused &&
               (circuit == Circuit::State::closed ||
                (circuit == Circuit::State::half_open && backend.trial_slot.is_free(now)));
    };
    while (const std::shared_ptr<Member>* member = find(tried, is_free)) {
        Backend& backend = *(*member)->backend;
        if (backend.circuit != Circuit::State::half_open) return {*member};
        if (const std::optional<TrialSlot::Claim> trial = backend.trial_slot.claim(now))
            return {*member, trial};
    }
    // No pause, trial or change under way refuses a request that has nowhere else to go.
    const std::shared_ptr<Member>* last_resort = find(tried, [](const Backend&) { return true; });
    return {last_resort != nullptr ? *last_resort : nullptr};
}

bool Pool::spend_retry() {
    return retry_budget_.spend(settings().retry.budget_percent, loop_.now()) ||
           upstream_->state->retry_allowance.spend(loop_.now());
}

}  // namespace evenkeel::upstream
