#include "evenkeel/upstream/pool.h"

#include <algorithm>
#include <unordered_map>
#include <unordered_set>

#include "evenkeel/upstream/lease.h"

namespace evenkeel::upstream {

using health::Circuit;

Pool::Roster::Roster(std::size_t worker)
    : balancer(worker, Random::unpredictable()), retry_balancer(worker, Random::unpredictable()) {}

Pool::Pool(event::Loop& loop, std::size_t worker, Reporter& reporter, std::shared_ptr<UpstreamState> state,
           Queue::Nudge nudge)
    : loop_(loop),
      worker_(worker),
      reporter_(reporter),
      rosters_{Roster(worker), Roster(worker)},
      queue_(loop, worker, std::move(state), std::move(nudge)),
      warming_timer_(loop, event::Callback::to<&Pool::refresh>(this)) {}

void Pool::update(std::shared_ptr<const Upstream> upstream, Duration drain_timeout) {
    if (upstream == upstream_) return;
    upstream_ = std::move(upstream);
    const std::vector<Entry>& entries = upstream_->entries;
    by_identity_.clear();

    // A change tends to leave most in their order, and those at either end are then found without hashing.
    const auto same = [](const std::shared_ptr<Member>& member, const Entry& entry) {
        return member->backend == entry.backend;
    };
    const auto [first_old, first_new] = std::ranges::mismatch(members_, entries, same);
    const auto [last_old, last_new] = std::mismatch(members_.rbegin(), std::reverse_iterator(first_old),
                                                    entries.rbegin(), std::reverse_iterator(first_new), same);
    std::unordered_map<const Backend*, std::shared_ptr<Member>> previous;
    for (std::shared_ptr<Member>& member : std::span(first_old, last_old.base()))
        previous[member->backend.get()].swap(member);
    std::vector<std::shared_ptr<Member>> between;
    for (const Entry& entry : std::span(first_new, last_new.base())) {
        auto kept = previous.extract(entry.backend.get());
        between.push_back(kept ? std::move(kept.mapped()) : std::make_shared<Member>(loop_, entry.backend));
    }
    members_.insert(members_.erase(first_old, last_old.base()), between.begin(), between.end());
    for (std::size_t i = 0; i < entries.size(); ++i) {
        members_[i]->update(*upstream_, entries[i].settings);
        if (settings().sticky_cookie) by_identity_[entries[i].backend->identity] = i;
    }
    for (const auto& [backend, member] : previous) {
        if (member.use_count() > 1) retired_.push_back(member);  // The others have nothing to finish.
    }
    review_retired(drain_timeout);
    refresh();
}

/// Connections are cut only to what the operator has removed, and has not put back.
void Pool::review_retired(Duration drain_timeout) {
    std::erase_if(retired_, [](const std::weak_ptr<Member>& member) { return member.expired(); });
    if (retired_.empty()) return;
    std::unordered_set<std::string_view> addresses;
    for (const Entry& entry : upstream_->entries) addresses.insert(entry.backend->address_text);
    for (const std::weak_ptr<Member>& each : retired_) {
        const std::shared_ptr<Member> member = each.lock();
        const bool is_wanted = upstream_->names.contains(member->backend->name) ||
                               addresses.contains(member->backend->address_text);
        member->retire(is_wanted ? std::nullopt : std::optional(drain_timeout));
    }
}

void Pool::retire(Duration drain_timeout) {
    for (const std::shared_ptr<Member>& member : members_) member->retire(drain_timeout);
    for (const std::weak_ptr<Member>& each : retired_) {
        if (const std::shared_ptr<Member> member = each.lock()) member->retire(drain_timeout);
    }
    closes_at_ = loop_.running_time() + drain_timeout;
}

void Pool::refresh() {
    std::vector<Member*> gone_down;
    std::vector<Member*> hung;
    bool has_eligible = false;
    for (const std::shared_ptr<Member>& member : members_) {
        const Backend& backend = *member->backend;
        const bool is_healthy = backend.is_healthy();
        const bool is_ready = backend.state == OperatorState::ready;
        if (std::exchange(member->was_healthy, is_healthy) && !is_healthy) gone_down.push_back(member.get());
        if (std::exchange(member->was_ready, is_ready) && !is_ready) member->idle_connections.clear();
        if (!is_healthy && backend.is_hung) hung.push_back(member.get());
        has_eligible |= is_healthy && is_ready;
    }
    ignores_health_ = !has_eligible && settings().when_all_down == config::WhenAllDown::try_all;
    fill_rosters();
    queue_.serve_soon();

    for (Member* member : hung) {
        if (has_eligible) member->leases.for_each([](Lease& lease) { lease.holder().on_backend_hung(); });
    }
    for (Member* member : gone_down) {
        member->idle_connections.clear();
        if (settings().close_on_down) member->cut_leases();
    }
}

void Pool::fill_rosters() {
    struct Candidate {
        const std::shared_ptr<Member>* member;
        double score;  ///< Read once, since the health thread may change it at any time.
        double weight;
    };
    std::array<std::vector<Candidate>, 2> ranks;
    ranks[0].reserve(members_.size());
    for (const std::shared_ptr<Member>& member : members_) {
        if (!member->was_ready || !(member->was_healthy || ignores_health_)) continue;
        const double known = member->backend->score;
        const double score = known > 0 ? known : 1;
        const double warmth = warmth_of(*member->backend);
        if (warmth < 1)
            warming_timer_.expire_in(std::max<Duration>(settings().slow_start.value_or(0s) / 20, 10ms));
        ranks[member->settings().backup ? 1 : 0].push_back(
            {&member, score, member->settings().weight * score * warmth});
    }
    for (std::size_t rank = 0; rank < ranks.size(); ++rank) {
        std::vector<Candidate>& candidates = ranks[rank];
        if (settings().balance == config::Balance::first)
            std::ranges::sort(candidates, {},
                              [](const Candidate& each) { return std::pair(-each.score, each.member); });
        Roster& roster = rosters_[rank];
        std::vector<double> weights(candidates.size());
        roster.members.resize(candidates.size());
        std::ranges::transform(candidates, weights.begin(), &Candidate::weight);
        std::ranges::transform(candidates, roster.members.begin(), &Candidate::member);
        roster.balancer.set_weights(weights);
        roster.retry_balancer.set_weights(weights);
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
                settings().balance, [&](std::size_t i) { return usable(**roster.members[i]); },
                [&](std::size_t i) {
                    return (*roster.members[i])->backend->in_flight.load(std::memory_order_relaxed);
                });
    return chosen ? roster.members[*chosen] : nullptr;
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
