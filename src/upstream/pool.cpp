#include "evenkeel/upstream/pool.h"

#include <algorithm>
#include <unordered_map>
#include <unordered_set>

#include "evenkeel/upstream/lease.h"

namespace evenkeel::upstream {

using health::Circuit;
using health::Failure;
using health::Tie;

namespace {

/// A slow backend still serves, and one that refuses the connection leaves the request free to move on.
int recall_rank(Failure ejected_for) {
    if (ejected_for == Failure::slow) return 0;
    return ejected_for == Failure::connect || ejected_for == Failure::tls ? 1 : 2;
}

}  // namespace

Pool::Pool(event::Loop& loop, std::size_t worker, Reporter& reporter, std::shared_ptr<UpstreamState> state,
           Queue::Wake wake)
    : loop_(loop),
      worker_(worker),
      reporter_(reporter),
      state_(std::move(state)),
      primaries_(worker, Random::unpredictable()),
      backups_(worker, Random::unpredictable()),
      overdue_watch_(loop, state_->overdue_after),
      queue_(loop, worker, state_, std::move(wake)),
      warming_timer_(loop, event::Callback::to<&Pool::refresh>(this)),
      failbacks_seen_(state_->failbacks) {}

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
        if (!kept) ++entry.backend->pools;
        between.push_back(kept ? std::move(kept.mapped()) : std::make_shared<Member>(loop_, entry.backend));
    }
    members_.insert(members_.erase(first_old, last_old.base()), between.begin(), between.end());
    for (std::size_t i = 0; i < entries.size(); ++i) {
        members_[i]->update(*upstream_, entries[i]);
        if (!settings().sticky_cookie) continue;
        // Giving a backend a name ends none of its sessions.
        by_identity_[entries[i].backend->unnamed_identity] = i;
        by_identity_[entries[i].backend->identity] = i;
    }
    for (const auto& [backend, member] : previous) {
        --member->backend->pools;
        if (member.use_count() > 1) retired_.push_back(member);  // The others have nothing to finish.
    }
    has_backups_ = std::ranges::any_of(entries, [](const Entry& entry) { return entry.settings.backup; });
    has_tied_requests_ = has_backups_ || settings().sticky_cookie || algorithm().ties_requests();
    watches_overdue_ = settings().passive.detects_stalls() && entries.size() > 1;
    limits_concurrency_ = settings().concurrency == config::Concurrency::adaptive;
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
        const bool is_wanted =
            upstream_->follows_dns_for(*member->backend) || addresses.contains(member->backend->address_text);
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
    const std::uint32_t failbacks = state_->failbacks;  // Read first, so that the rest is at least as new.
    std::vector<Member*> barred;
    std::vector<Member*> gone_down;
    std::vector<Member*> hung;
    std::vector<std::pair<int, const std::shared_ptr<Member>*>> ejected;
    bool has_eligible = false;
    bool has_unprobed = false;
    for (const std::shared_ptr<Member>& member : members_) {
        const Backend& backend = *member->backend;
        const bool awaits_verdict = backend.awaits_verdict;
        const bool is_healthy = backend.is_healthy();
        const bool is_ready = backend.is_ready();
        const bool is_barred = backend.is_barred;
        const int asked_limit = backend.asked_max_connections;
        member->max_connections =
            asked_limit > 0 ? asked_limit : member->settings().max_connections.value_or(Member::no_limit);
        if (!std::exchange(member->was_barred, is_barred) && is_barred) barred.push_back(member.get());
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
        if (settings().close_on_down) member->revoke_leases();
    }
    for (Member* member : barred) {
        member->close_idle_connections();
        member->revoke_leases();
    }
    if (std::exchange(failbacks_seen_, failbacks) != failbacks) close_stand_ins();
}

/// A backend that is draining was promised time to finish.
void Pool::close_stand_ins() {
    for (const std::shared_ptr<Member>& member : members_) {
        if (!member->is_standby || !member->was_ready) continue;
        member->close_idle_connections();
        member->revoke_leases();
    }
}

void Pool::update_candidates() {
    std::vector<balance::Candidate> primaries;
    std::vector<balance::Candidate> backups;
    primaries.reserve(members_.size());
    const bool follows_use =
        keeps_to_one_tier() && std::ranges::any_of(members_, [](const std::shared_ptr<Member>& member) {
            return member->backend->is_in_use.load();
        });
    for (std::size_t i = 0; i < members_.size(); ++i) {
        Member& member = *members_[i];
        member.is_standby = follows_use ? !member.backend->is_in_use : member.settings().backup;
        if (!member.was_ready || member.was_barred || !(member.was_available || ignores_health_)) continue;
        const double score = member.backend->score;
        const double warmth = warmth_of(*member.backend);
        if (warmth < 1)
            warming_timer_.expire_in(std::max<Duration>(settings().slow_start.value_or(0s) / 20, 10ms));
        (member.is_standby ? backups : primaries)
            .push_back({i, member.settings().weight, score > 0 ? score : 1, warmth, member.backend->share,
                        member.backend->weight_scale});
    }
    primaries_.assign(algorithm(), std::move(primaries));
    backups_.assign(algorithm(), std::move(backups));
    stalled_.clear();
    std::ranges::copy_if(serving_tier().backends(), std::back_inserter(stalled_),
                         [&](std::size_t i) { return members_[i]->backend->is_stalled.load(); });
    update_spill();
}

/// The primaries that are left get no more each than they would with `spill_below_percent` of them eligible.
void Pool::update_spill() {
    spill_ = 0;
    if (settings().spill_below_percent == 0 || primaries_.backends().empty() || backups_.backends().empty())
        return;
    double all = 0;
    double eligible = 0;
    for (const std::shared_ptr<Member>& member : members_) {
        if (member->settings().backup || is_worth_waiting_for(*member)) continue;
        all += member->settings().weight;
        if (member->was_available && member->was_ready) eligible += member->settings().weight;
    }
    if (!ignores_health_ && eligible > 0)
        spill_ = std::max(1 - 100 * eligible / (all * settings().spill_below_percent), 0.0);
}

/// The same keys spill each time, and on every worker.
bool Pool::spills(balance::Key key) {
    if (key) return Random(*key).between(0, 1) < spill_;
    spill_owed_ += spill_;
    if (spill_owed_ < 1) return false;
    spill_owed_ -= 1;
    return true;
}

bool Pool::may_keep(const Member& member) const {
    return !member.is_retired() && member.backend->effective_state() != OperatorState::disabled &&
           !member.backend->is_barred && (ignores_health_ || member.backend->is_available()) &&
           member.backend->upstream == settings().name;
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
const std::shared_ptr<Member>* Pool::pick(balance::Candidates& tier, bool is_retry, balance::Key key,
                                          Usable usable) {
    const std::optional<std::size_t> chosen = tier.choose(
        key, is_retry, [&](std::size_t i) { return usable(*members_[i]); },
        [&](std::size_t i) { return members_[i]->load(loop_.now()); },
        [&](std::size_t i) { return members_[i]->bad_answers_in_a_row > 1; });
    return chosen ? &members_[*chosen] : nullptr;
}

void Pool::dry_run() {
    pick(primaries_, true, {}, [](const Member& member) { return member.backend->is_healthy(); });
}

Pool::Choice Pool::choose(const Request& request) {
    if (loop_.running_time() >= closes_at_) return {};
    if (loop_.now() > state_->verdicts_expire_at.load(std::memory_order_relaxed))
        return Choice::none(Shortage::no_verdict);
    if (request.affinity.identity) {
        if (Choice choice = choose_by_cookie(request); choice.is_final()) return choice;
    }
    if (!stalled_.empty()) {
        if (Choice choice = choose_stall_trial(request); choice.member) return choice;
    }
    if (spill_ > 0 && request.tried.empty() && spills(request.affinity.key)) {
        if (Choice choice = choose_in(backups_, Accepts::unsuspected, request, false); choice.member)
            return choice;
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

/// Neither a pending ejection nor a busy trial moves a session.
Pool::Choice Pool::choose_by_cookie(const Request& request) {
    const auto found = by_identity_.find(*request.affinity.identity);
    if (found == by_identity_.end() || request.has_tried(*members_[found->second])) return {};
    const std::shared_ptr<Member>& member = members_[found->second];
    Backend& backend = *member->backend;
    if (is_worth_waiting_for(*member)) return Choice::none(Shortage::no_verdict);

    const auto is_in_service = [&](std::size_t primary) {
        return (members_[primary]->backend->circuit == Circuit::State::closed || keeps_to_one_tier()) &&
               !request.has_tried(*members_[primary]);
    };
    const bool is_needless_backup = member->is_standby && backend.is_ready() && spill_ == 0 &&
                                    std::ranges::any_of(primaries_.backends(), is_in_service);
    if (is_needless_backup || !may_keep(*member) || !member->acquire_slot()) return {};
    if (backend.state == OperatorState::disabled) {
        release_slot(*member);
        return {};
    }
    const bool is_on_trial = backend.circuit == Circuit::State::half_open;
    return {member, is_on_trial ? backend.trial_slot.claim(loop_.now()) : std::nullopt, Tie::session};
}

/// No algorithm would choose a backend that holds so many requests, so its trial bypasses them. However quiet
/// the upstream is, trials take at most half of the stalled backends' turns.
Pool::Choice Pool::choose_stall_trial(const Request& request) {
    if (!request.tried.empty() || algorithm().tie_of(request.affinity.key) != Tie::none ||
        ++requests_since_trial_ < 2 * serving_tier().backends().size() / stalled_.size())
        return {};
    requests_since_trial_ = 0;
    for (const std::size_t stalled : stalled_) {
        const std::shared_ptr<Member>& member = members_[stalled];
        Backend& backend = *member->backend;
        if (backend.is_stalled && backend.is_available() && backend.claim_stall_trial(loop_.now()) &&
            acquire_slot(*member))
            return {.member = member, .is_stall_trial = true};
    }
    return {};
}

/// A hedge is only worth sending to a backend that nothing is known against.
Pool::Choice Pool::choose_for_hedge(const Request& request) {
    if (loop_.running_time() >= closes_at_ || queue_.anyone_waits() ||
        state_->concurrency_limit != UpstreamState::unlimited)
        return {};
    const std::shared_ptr<Member>* member = pick(serving_tier(), true, {}, [&](const Member& each) {
        const Backend& backend = *each.backend;
        return backend.is_eligible() && backend.circuit == Circuit::State::closed && !backend.is_paused &&
               backend.share == 1 && each.has_room() && !request.has_tried(each);
    });
    return member != nullptr && acquire_slot(**member) ? Choice{*member} : Choice();
}

Pool::Choice Pool::choose_among_eligible(const Request& request, bool avoids_refusing) {
    const std::array tiers{&primaries_, &backups_};
    for (balance::Candidates* tier : tiers) {
        // A backup is not called on while a primary's first probe is about to end.
        if (tier == &backups_ && !backups_.backends().empty() && settings().needs_verdicts() &&
            std::ranges::any_of(members_, [&](const std::shared_ptr<Member>& member) {
                return !member->is_standby && is_worth_waiting_for(*member);
            }))
            return Choice::none(Shortage::no_verdict);
        for (const Accepts accepts : {Accepts::unsuspected, Accepts::suspected_too}) {
            if (Choice choice = choose_in(*tier, accepts, request, avoids_refusing); choice.is_final())
                return choice;
        }
    }
    // A busy trial, or a change of health that is under way, never refuses a request with nowhere else to go.
    for (balance::Candidates* tier : tiers) {
        if (Choice choice = choose_in(*tier, Accepts::any, request, avoids_refusing); choice.is_final())
            return choice;
    }
    return {};
}

Pool::Choice Pool::choose_in(balance::Candidates& tier, Accepts accepts, const Request& request,
                             bool avoids_refusing) {
    const TimePoint now = loop_.now();
    Tie tie = algorithm().tie_of(request.affinity.key);
    if (tie == Tie::none && has_backups_ && tier.backends().size() == 1 && spill_ == 0) tie = Tie::sole;
    // Health is checked again because the news of a change may still be in this worker's mailbox.
    const auto is_acceptable = [&](const Backend& backend) {
        if (accepts == Accepts::any) return !backend.awaits_verdict && !backend.is_barred;
        const Circuit::State circuit = backend.circuit;
        if (!backend.is_up || circuit == Circuit::State::open) return false;
        if (tie == Tie::session) return true;
        if (circuit == Circuit::State::half_open && !keeps_to_one_tier())
            return !backend.is_paused && backend.trial_slot.is_free(now);
        return !backend.is_paused || tie == Tie::sole || accepts == Accepts::suspected_too;
    };
    bool is_full = false;
    const auto usable = [&](const Member& member) {
        const Backend& backend = *member.backend;
        if (!backend.is_ready() || !is_acceptable(backend) || request.has_tried(member) ||
            (avoids_refusing && backend.last_connect_failed))
            return false;
        const bool has_room = member.has_room();
        is_full |= !has_room;
        return has_room;
    };
    while (const std::shared_ptr<Member>* member =
               pick(tier, !request.tried.empty(), request.affinity.key, usable)) {
        Backend& backend = *(*member)->backend;
        if (!acquire_slot(**member)) continue;
        if (backend.circuit != Circuit::State::half_open) return {*member, std::nullopt, tie};
        const std::optional<TrialSlot::Claim> trial = backend.trial_slot.claim(now);
        if (trial || tie == Tie::session || accepts == Accepts::any || keeps_to_one_tier())
            return {*member, trial, tie};
        release_slot(**member);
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
    if (member.backend->is_ready()) return true;
    release_slot(member);
    return false;
}

void Pool::cancel(const Choice& choice) {
    if (choice.trial) choice.member->backend->trial_slot.release(*choice.trial);
    release_slot(*choice.member);
}

/// Only where the queue is sure to outlast the wait, since the request could be served elsewhere.
bool Pool::is_worth_waiting_for(const Member& member) const {
    const Backend& backend = *member.backend;
    return backend.awaits_verdict && backend.state != OperatorState::disabled &&
           loop_.now() < backend.first_probe_expected_until.load() &&
           settings().queue_timeout >= 2 * Backend::first_probe_grace &&
           state_->queued < settings().max_queued;
}

/// A backend whose verdict has only just come counts too, since the candidates lack it for a moment.
bool Pool::awaits_verdicts(const Request& request) const {
    return settings().needs_verdicts() &&
           std::ranges::any_of(members_, [&](const std::shared_ptr<Member>& member) {
               const Backend& backend = *member->backend;
               return backend.is_ready() && !request.has_tried(*member) &&
                      (backend.awaits_verdict || backend.is_healthy());
           });
}

bool Pool::has_room_among(std::span<const Backend* const> backends) const {
    return !backends.empty() && std::ranges::any_of(members_, [&](const std::shared_ptr<Member>& member) {
        return member->has_room() && member->backend->is_eligible() &&
               std::ranges::count(backends, member->backend.get()) != 0;
    });
}

void Pool::release_slot(Member& member) {
    member.release_slot();
    if (queue_.anyone_waits()) queue_.serve_soon();
}

bool Pool::spend_retry() {
    return retry_budget_.spend(settings().retry.budget_percent, loop_.now()) ||
           state_->retry_allowance.spend(loop_.now());
}

bool Pool::spend_hedge() {
    const int percent = settings().retry.budget_percent;
    return retry_budget_.spend_on_hedge(percent, loop_.now()) ||
           (percent > 0 && retry_budget_.is_quiet() && state_->hedge_allowance.spend(loop_.now()));
}

}  // namespace evenkeel::upstream
