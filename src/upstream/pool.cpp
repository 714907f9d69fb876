#include "evenkeel/upstream/pool.h"

#include <algorithm>
#include <unordered_map>
#include <unordered_set>

#include "evenkeel/upstream/lease.h"

namespace evenkeel::upstream {

using health::Circuit;
using health::Failure;

namespace {

/// A slow backend still serves, and one that refuses the connection leaves the request free to move on.
int recall_rank(Failure ejected_for) {
    if (ejected_for == Failure::slow) return 0;
    return ejected_for == Failure::connect || ejected_for == Failure::tls ? 1 : 2;
}

}  // namespace

Pool::Candidates::Candidates(std::size_t worker)
    : balancer(worker, Random::unpredictable()), retry_balancer(worker, Random::unpredictable()) {}

Pool::Pool(event::Loop& loop, std::size_t worker, Reporter& reporter, std::shared_ptr<UpstreamState> state,
           Queue::Wake wake)
    : loop_(loop),
      worker_(worker),
      reporter_(reporter),
      tiers_{Candidates(worker), Candidates(worker)},
      queue_(loop, worker, std::move(state), std::move(wake)),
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
        members_[i]->update(*upstream_, entries[i]);
        if (settings().sticky_cookie) by_identity_[entries[i].backend->identity] = i;
    }
    for (const auto& [backend, member] : previous) {
        if (member.use_count() > 1) retired_.push_back(member);  // The others have nothing to finish.
    }
    has_backups_ = std::ranges::any_of(entries, [](const Entry& entry) { return entry.settings.backup; });
    has_tied_requests_ = has_backups_ || settings().sticky_cookie ||
                         settings().balance == config::Balance::hash ||
                         settings().balance == config::Balance::first;
    update_drain_deadlines(drain_timeout);
    refresh();
}

/// Connections are cut only to what the operator has removed, and has not put back.
void Pool::update_drain_deadlines(Duration drain_timeout) {
    std::erase_if(retired_, [](const std::weak_ptr<Member>& member) { return member.expired(); });
    if (retired_.empty()) return;
    std::unordered_set<std::string_view> addresses;
    for (const Entry& entry : upstream_->entries) addresses.insert(entry.backend->address_text);
    for (const std::weak_ptr<Member>& each : retired_) {
        const std::shared_ptr<Member> member = each.lock();
        const bool is_wanted = upstream_->dynamic_names.contains(member->backend->name) ||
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
    std::vector<std::pair<int, const std::shared_ptr<Member>*>> ejected;
    bool has_eligible = false;
    bool has_unprobed = false;
    for (const std::shared_ptr<Member>& member : members_) {
        const Backend& backend = *member->backend;
        const bool awaits_verdict = backend.awaits_verdict;
        const bool is_healthy = backend.is_healthy();
        const bool is_ready = backend.state == OperatorState::ready;
        const bool is_out = !is_healthy && !awaits_verdict && !backend.awaits_verdict;
        member->was_available = is_healthy && !awaits_verdict;
        if (!std::exchange(member->was_out, is_out) && is_out) gone_down.push_back(member.get());
        if (std::exchange(member->was_ready, is_ready) && !is_ready) member->close_idle_connections();
        if (!is_healthy && backend.is_hung) hung.push_back(member.get());
        if (is_out && backend.is_up) ejected.emplace_back(recall_rank(backend.ejected_for), &member);
        has_eligible |= member->was_available && is_ready;
        has_unprobed |= awaits_verdict && is_ready;
    }
    std::ranges::sort(ejected);
    ejected_.clear();
    for (const auto& [rank, member] : ejected) ejected_.push_back(member);
    ignores_health_ =
        !has_eligible && !has_unprobed && settings().when_all_down == config::WhenAllDown::try_all;
    update_candidates();
    queue_.serve_all_soon();

    for (Member* member : hung) {
        if (has_eligible) member->leases.for_each([](Lease& lease) { lease.holder().on_backend_hung(); });
    }
    for (Member* member : gone_down) {
        member->close_idle_connections();
        if (settings().close_on_down) member->cut_leases();
    }
}

void Pool::update_candidates() {
    struct Candidate {
        const std::shared_ptr<Member>* member;
        double score;  ///< Read once, since the health thread may change it at any time.
        double weight;
        double warmth;
    };
    std::array<std::vector<Candidate>, 2> ranks;
    ranks[0].reserve(members_.size());
    for (const std::shared_ptr<Member>& member : members_) {
        if (!member->was_ready || !(member->was_available || ignores_health_)) continue;
        const double known = member->backend->score;
        const double score = known > 0 ? known : 1;
        const double warmth = warmth_of(*member->backend);
        if (warmth < 1)
            warming_timer_.expire_in(std::max<Duration>(settings().slow_start.value_or(0s) / 20, 10ms));
        ranks[member->settings().backup ? 1 : 0].push_back(
            {&member, score, member->settings().weight * score * warmth, warmth});
    }
    for (std::size_t rank = 0; rank < ranks.size(); ++rank) {
        std::vector<Candidate>& candidates = ranks[rank];
        if (settings().balance == config::Balance::first)
            std::ranges::sort(candidates, {},
                              [](const Candidate& each) { return std::pair(-each.score, each.member); });
        Candidates& tier = tiers_[rank];
        std::vector<double> weights(candidates.size());
        tier.members.resize(candidates.size());
        std::ranges::transform(candidates, weights.begin(), &Candidate::weight);
        std::ranges::transform(candidates, tier.members.begin(), &Candidate::member);
        std::vector<double> warmths;
        if (std::ranges::any_of(candidates, [](const Candidate& each) { return each.warmth < 1; }))
            std::ranges::transform(candidates, std::back_inserter(warmths), &Candidate::warmth);
        tier.balancer.set_weights(weights, warmths);
        tier.retry_balancer.set_weights(weights, warmths);
    }
}

bool Pool::may_keep(const Member& member) const {
    return !member.is_retired() && member.backend->state != OperatorState::disabled &&
           (ignores_health_ || member.backend->is_available()) && member.backend->upstream == settings().name;
}

const Member* Pool::find(std::uint64_t identity) const {
    const auto found = by_identity_.find(identity);
    return found == by_identity_.end() ? nullptr : members_[found->second].get();
}

double Pool::warmth_of(const Backend& backend) const {
    constexpr double coldest = 0.05;
    const Duration ramp = settings().slow_start.value_or(0s);
    if (ramp == 0s || backend.joined_at.load() <= loop_.now() - ramp) return 1;
    return std::max(to_seconds(loop_.now() - backend.joined_at.load()) / to_seconds(ramp), coldest);
}

template <typename Usable>
const std::shared_ptr<Member>* Pool::pick(Candidates& tier, bool is_retry, const Affinity& affinity,
                                          Usable usable) {
    if (tier.members.empty()) return nullptr;
    if (affinity.hash) {
        const auto is_usable_here = [&](std::size_t i) {
            const Member& member = *members_[i];
            return (member.was_available || ignores_health_) &&
                   member.settings().backup == (&tier == &tiers_[1]) && usable(member);
        };
        const std::optional<std::size_t> placed = upstream_->ring.find(*affinity.hash, is_usable_here);
        return placed ? &members_[*placed] : nullptr;
    }
    const std::optional<std::size_t> chosen =
        (is_retry ? tier.retry_balancer : tier.balancer)
            .choose(
                settings().balance, [&](std::size_t i) { return usable(**tier.members[i]); },
                [&](std::size_t i) {
                    return (*tier.members[i])->backend->in_flight.load(std::memory_order_relaxed);
                });
    return chosen ? tier.members[*chosen] : nullptr;
}

void Pool::dry_run() {
    pick(tiers_[0], true, {}, [](const Member& member) { return member.backend->is_healthy(); });
}

Pool::Choice Pool::choose(const Request& request) {
    if (loop_.running_time() >= closes_at_) return {};
    if (loop_.now() > upstream_->state->verdicts_expire_at.load(std::memory_order_relaxed))
        return Choice::none(Shortage::no_verdict);
    if (request.affinity.identity) {
        if (Choice choice = choose_by_cookie(request); choice.is_final()) return choice;
    }
    // A last attempt is not spent on a backend that has just refused, while there is any other.
    const std::size_t attempt = request.tried.size() + 1;
    if (attempt > 1 && attempt == static_cast<std::size_t>(settings().retry.attempts)) {
        if (Choice choice = choose_among_eligible(request, true); choice.member) return choice;
    }
    if (Choice choice = choose_among_eligible(request, false); choice.is_final()) return choice;
    if (Choice choice = choose_among_ejected(request); choice.is_final()) return choice;
    return Choice::none(awaits_verdicts(request) ? Shortage::no_verdict : Shortage::no_backend);
}

/// Neither a review nor a busy trial moves a session.
Pool::Choice Pool::choose_by_cookie(const Request& request) {
    const auto found = by_identity_.find(*request.affinity.identity);
    if (found == by_identity_.end() || request.has_tried(*members_[found->second])) return {};
    const std::shared_ptr<Member>& member = members_[found->second];
    Backend& backend = *member->backend;
    if (is_worth_waiting_for(*member)) return Choice::none(Shortage::no_verdict);

    const auto is_in_service = [&](const std::shared_ptr<Member>* primary) {
        return (*primary)->backend->circuit == Circuit::State::closed && !request.has_tried(**primary);
    };
    const bool is_needless_backup = member->settings().backup && backend.state == OperatorState::ready &&
                                    std::ranges::any_of(tiers_[0].members, is_in_service);
    if (is_needless_backup || !may_keep(*member) || !member->acquire_slot()) return {};
    if (backend.state == OperatorState::disabled) {
        release_slot(backend);
        return {};
    }
    const bool is_on_trial = backend.circuit == Circuit::State::half_open;
    return {member, is_on_trial ? backend.trial_slot.claim(loop_.now()) : std::nullopt, health::Tie::session};
}

Pool::Choice Pool::choose_among_eligible(const Request& request, bool avoids_refusing) {
    for (Candidates& tier : tiers_) {
        // A review calls on no backup, and neither does a first probe that is about to end.
        if (&tier == &tiers_[1] && !tier.members.empty() && settings().needs_verdicts() &&
            std::ranges::any_of(members_, [&](const std::shared_ptr<Member>& member) {
                return !member->settings().backup && is_worth_waiting_for(*member);
            }))
            return Choice::none(Shortage::no_verdict);
        for (const Accepts accepts : {Accepts::free, Accepts::suspected_too}) {
            if (Choice choice = choose_in(tier, accepts, request, avoids_refusing); choice.is_final())
                return choice;
        }
    }
    // In the end no trial or change under way refuses a request that has nowhere else to go.
    for (Candidates& tier : tiers_) {
        if (Choice choice = choose_in(tier, Accepts::any, request, avoids_refusing); choice.is_final())
            return choice;
    }
    return {};
}

Pool::Choice Pool::choose_in(Candidates& tier, Accepts accepts, const Request& request,
                             bool avoids_refusing) {
    const TimePoint now = loop_.now();
    const bool is_keyed = request.affinity.hash.has_value();
    const bool is_sole =
        settings().balance == config::Balance::first || (has_backups_ && tier.members.size() == 1);
    // Health is checked again because the news of a change may still be in this worker's mailbox.
    const auto is_acceptable = [&](const Backend& backend) {
        if (accepts == Accepts::any) return !backend.awaits_verdict;
        const Circuit::State circuit = backend.circuit;
        if (!backend.is_up || circuit == Circuit::State::open) return false;
        if (is_keyed) return true;
        if (circuit == Circuit::State::half_open)
            return !backend.is_paused && backend.trial_slot.is_free(now);
        return !backend.is_paused || is_sole || accepts == Accepts::suspected_too;
    };
    bool is_full = false;
    const auto usable = [&](const Member& member) {
        const Backend& backend = *member.backend;
        if (backend.state != OperatorState::ready || !is_acceptable(backend) || request.has_tried(member) ||
            (avoids_refusing && backend.last_connect_failed))
            return false;
        const bool has_room = member.has_room();
        is_full |= !has_room;
        return has_room;
    };
    const health::Tie tie = is_keyed ? health::Tie::session : is_sole ? health::Tie::sole : health::Tie::none;
    while (const std::shared_ptr<Member>* member =
               pick(tier, !request.tried.empty(), request.affinity, usable)) {
        Backend& backend = *(*member)->backend;
        if (!acquire_slot(**member)) continue;
        if (backend.circuit != Circuit::State::half_open) return {*member, std::nullopt, tie};
        const std::optional<TrialSlot::Claim> trial = backend.trial_slot.claim(now);
        if (trial || is_keyed || accepts == Accepts::any) return {*member, trial, tie};
        release_slot(backend);
    }
    return Choice::none(is_full ? Shortage::no_room : Shortage::no_backend);
}

Pool::Choice Pool::choose_among_ejected(const Request& request) {
    if (!request.may_recall || settings().passive.is_unguarded()) return {};
    for (const std::shared_ptr<Member>* member : ejected_) {
        const Backend& backend = *(*member)->backend;
        if (backend.is_up && !backend.awaits_verdict && !request.has_tried(**member) &&
            acquire_slot(**member))
            return {.member = *member, .is_recall = true};
    }
    return {};
}

bool Pool::acquire_slot(Member& member) {
    if (!member.acquire_slot()) return false;
    // Read afterwards, so that whoever drains it and then sees nothing in flight can rely on that.
    if (member.backend->state == OperatorState::ready) return true;
    release_slot(*member.backend);
    return false;
}

void Pool::give_back(const Choice& choice) {
    if (choice.trial) choice.member->backend->trial_slot.release(*choice.trial);
    release_slot(*choice.member->backend);
}

/// Only where the queue is sure to outlast the wait, since the request could be served elsewhere.
bool Pool::is_worth_waiting_for(const Member& member) const {
    const Backend& backend = *member.backend;
    return backend.awaits_verdict && backend.state != OperatorState::disabled &&
           loop_.now() < backend.first_probe_expected_until.load() &&
           settings().queue_timeout >= 2 * Backend::first_probe_grace &&
           upstream_->state->queued < settings().max_queued;
}

/// One whose verdict has only just come counts too, since the rosters lack it for a moment.
bool Pool::awaits_verdicts(const Request& request) const {
    return settings().needs_verdicts() &&
           std::ranges::any_of(members_, [&](const std::shared_ptr<Member>& member) {
               const Backend& backend = *member->backend;
               return backend.state == OperatorState::ready && !request.has_tried(*member) &&
                      (backend.awaits_verdict || backend.is_healthy());
           });
}

bool Pool::has_room_among(std::span<const Backend* const> backends) const {
    return !backends.empty() && std::ranges::any_of(members_, [&](const std::shared_ptr<Member>& member) {
        return member->has_room() && member->backend->is_eligible() &&
               std::ranges::count(backends, member->backend.get()) != 0;
    });
}

void Pool::release_slot(Backend& backend) {
    --backend.in_flight;
    if (queue_.anyone_waits()) queue_.serve_soon();
}

bool Pool::spend_retry() {
    return retry_budget_.spend(settings().retry.budget_percent, loop_.now()) ||
           upstream_->state->retry_allowance.spend(loop_.now());
}

}  // namespace evenkeel::upstream
