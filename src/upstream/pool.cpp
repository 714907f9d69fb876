#include "evenkeel/upstream/pool.h"

#include <algorithm>
#include <map>
#include <unordered_map>

#include "evenkeel/upstream/lease.h"

namespace evenkeel::upstream {

using health::Circuit;

Pool::Roster::Roster(std::size_t worker)
    : balancer(worker, Random::unpredictable()), retry_balancer(worker, Random::unpredictable()) {}

void Pool::Roster::reweigh(const Pool& pool) {
    // Each score is read once, since the health thread may change it at any time.
    std::multimap<double, std::pair<double, std::shared_ptr<Member>>, std::greater<>> ranked;
    for (std::shared_ptr<Member>& member : std::exchange(members, {})) {
        const double known = member->backend->score;
        const double score = known > 0 ? known : 1;
        ranked.emplace(pool.settings().balance == config::Balance::first ? score : 1,
                       std::pair(score, std::move(member)));
    }
    std::vector<double> weights;
    for (auto& [rank, scored] : ranked) {
        weights.push_back(scored.second->settings().weight * scored.first *
                          pool.warmth_of(*scored.second->backend));
        members.push_back(std::move(scored.second));
    }
    balancer.set_weights(weights);
    retry_balancer.set_weights(weights);
}

Pool::Pool(event::Loop& loop, std::size_t worker, Reporter& reporter, std::shared_ptr<UpstreamState> state,
           Queue::Nudge nudge)
    : loop_(loop),
      worker_(worker),
      reporter_(reporter),
      rosters_{Roster(worker), Roster(worker)},
      queue_(loop, worker, std::move(state), std::move(nudge)),
      warming_timer_(loop, event::Callback::to<&Pool::refresh>(this)) {}

void Pool::update(std::shared_ptr<const Upstream> upstream, Duration drain_timeout) {
    std::unordered_map<const Backend*, std::shared_ptr<Member>> previous;
    for (std::shared_ptr<Member>& member : members_) previous[member->backend.get()].swap(member);

    upstream_ = std::move(upstream);
    members_.clear();
    by_identity_.clear();
    for (const Entry& entry : upstream_->entries) {
        const std::shared_ptr<Backend>& backend = entry.backend;
        if (settings().sticky_cookie) by_identity_[backend->identity] = members_.size();
        auto kept = previous.extract(backend.get());
        members_.push_back(kept ? std::move(kept.mapped()) : std::make_shared<Member>(loop_, backend));
        members_.back()->update(*upstream_, entry.settings);
    }
    // An address that has only left a name's answer keeps its connections.
    std::set<std::string> names;
    if (!previous.empty())
        std::ranges::transform(settings().backends, std::inserter(names, names.end()),
                               &config::Backend::name);
    for (const auto& [backend, member] : previous)
        member->retire(names.contains(backend->name) ? std::nullopt : std::optional(drain_timeout));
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
        const bool is_ready = member->backend->state == OperatorState::ready;
        if (std::exchange(member->was_ready, is_ready) && !is_ready) member->idle_connections.clear();
    }
    const bool has_eligible = std::ranges::any_of(
        members_, [](const auto& member) { return member->was_healthy && member->was_ready; });
    ignores_health_ = !has_eligible && settings().when_all_down == config::WhenAllDown::try_all;
    for (Roster& roster : rosters_) roster.members.clear();
    for (const std::shared_ptr<Member>& member : members_) {
        if (member->was_ready && (member->was_healthy || ignores_health_))
            rosters_[member->settings().backup ? 1 : 0].members.push_back(member);
    }
    for (Roster& roster : rosters_) roster.reweigh(*this);
    if (std::ranges::any_of(members_, [this](const auto& member) { return warmth_of(*member->backend) < 1; }))
        warming_timer_.expire_in(std::max<Duration>(settings().slow_start.value_or(0s) / 20, 10ms));
    queue_.serve_soon();

    for (const std::shared_ptr<Member>& member : members_) {
        if (has_eligible && !member->was_healthy && member->backend->is_hung)
            member->leases.for_each([](Lease& lease) { lease.holder().on_backend_hung(); });
    }
    for (Member* member : gone_down) {
        member->idle_connections.clear();
        if (settings().close_on_down) member->cut_leases();
    }
}

bool Pool::may_keep(const Member& member) const {
    return !member.is_retired() && member.backend->state != OperatorState::disabled &&
           (ignores_health_ || member.backend->is_healthy()) && member.backend->upstream == settings().name;
}

double Pool::warmth_of(const Backend& backend) const {
    constexpr double coldest = 0.05;
    const Duration ramp = settings().slow_start.value_or(0s);
    if (ramp == 0s || backend.joined_at.load() <= loop_.now() - ramp) return 1;
    return std::max(to_seconds(loop_.now() - backend.joined_at.load()) / to_seconds(ramp), coldest);
}

template <typename Usable>
const std::shared_ptr<Member>* Pool::pick(Roster& roster, bool is_retry, const Affinity& affinity,
                                          Usable usable) {
    if (roster.members.empty()) return nullptr;
    const auto is_usable_here = [&](std::size_t i) {
        const Member& member = *members_[i];
        return (member.was_healthy || ignores_health_) &&
               member.settings().backup == (&roster == &rosters_[1]) && usable(member);
    };
    if (const auto sticky = affinity.identity ? by_identity_.find(*affinity.identity) : by_identity_.end();
        sticky != by_identity_.end() && is_usable_here(sticky->second)) {
        return &members_[sticky->second];
    }
    if (affinity.hash && settings().balance == config::Balance::hash) {
        const std::optional<std::size_t> placed = upstream_->ring.find(*affinity.hash, is_usable_here);
        return placed ? &members_[*placed] : nullptr;
    }
    const std::optional<std::size_t> chosen =
        (is_retry ? roster.retry_balancer : roster.balancer)
            .choose(
                settings().balance, [&](std::size_t i) { return usable(*roster.members[i]); },
                [&](std::size_t i) {
                    return roster.members[i]->backend->in_flight.load(std::memory_order_relaxed);
                });
    return chosen ? &roster.members[*chosen] : nullptr;
}

void Pool::rehearse() {
    pick(rosters_[0], true, {}, [](const Member& member) { return member.backend->is_healthy(); });
}

Pool::Choice Pool::choose(std::span<const Backend* const> tried, const Affinity& affinity) {
    if (loop_.running_time() >= closes_at_) return {};
    if (const auto sticky =
            affinity.identity && tried.empty() ? by_identity_.find(*affinity.identity) : by_identity_.end();
        sticky != by_identity_.end()) {
        const std::shared_ptr<Member>& member = members_[sticky->second];
        if (member->backend->state == OperatorState::draining && may_keep(*member) && member->take_place())
            return {member};
    }
    return choose_among_ready(tried, affinity);
}

Pool::Choice Pool::choose_among_ready(std::span<const Backend* const> tried, const Affinity& affinity) {
    const TimePoint now = loop_.now();
    // Health is checked again because the news of a change may still be in this worker's mailbox.
    const auto is_free = [now](const Backend& backend) {
        const Circuit::State circuit = backend.circuit;
        return backend.is_up && !backend.is_paused &&
               (circuit == Circuit::State::closed ||
                (circuit == Circuit::State::half_open && backend.trial_slot.is_free(now)));
    };
    // In the end no pause, trial or change under way refuses a request that has nowhere else to go.
    for (const bool is_last_resort : {false, true}) {
        for (Roster& roster : rosters_) {
            bool is_full = false;
            const auto usable = [&](const Member& member) {
                if (member.backend->state != OperatorState::ready ||
                    !(is_last_resort || is_free(*member.backend)) ||
                    std::ranges::find(tried, member.backend.get()) != tried.end())
                    return false;
                const bool has_room = member.has_room();
                is_full |= !has_room;
                return has_room;
            };
            while (const std::shared_ptr<Member>* member = pick(roster, !tried.empty(), affinity, usable)) {
                Backend& backend = *(*member)->backend;
                if (!(*member)->take_place()) continue;
                // Read again, so that whoever drains it and then sees nothing in flight can rely on that.
                if (backend.state == OperatorState::ready) {
                    if (is_last_resort || backend.circuit != Circuit::State::half_open) return {*member};
                    if (const std::optional<TrialSlot::Claim> trial = backend.trial_slot.claim(now))
                        return {*member, trial};
                }
                release_place(backend);
            }
            if (is_full) return {nullptr, std::nullopt, true};
        }
    }
    return {};
}

bool Pool::has_room_among(std::span<const Backend* const> backends) const {
    return !backends.empty() && std::ranges::any_of(members_, [&](const std::shared_ptr<Member>& member) {
        return member->has_room() && member->backend->is_eligible() &&
               std::ranges::count(backends, member->backend.get()) != 0;
    });
}

void Pool::release_place(Backend& backend) {
    --backend.in_flight;
    if (queue_.anyone_waits()) queue_.serve_soon();
}

bool Pool::spend_retry() {
    return retry_budget_.spend(settings().retry.budget_percent, loop_.now()) ||
           upstream_->state->retry_allowance.spend(loop_.now());
}

}  // namespace evenkeel::upstream
