#include "evenkeel/upstream/selector.h"

#include "evenkeel/upstream/lease.h"

namespace evenkeel::upstream {

void Selector::begin(std::shared_ptr<Pool> pool, const Affinity& affinity,
                     const health::RequestTraits& traits) {
    affinity_ = affinity;
    traits_ = traits;
    pool_ = std::move(pool);
    pool_->retry_budget_.note_request(pool_->loop_.now());
    latest_ = nullptr;
    tried_.clear();
}

void Selector::end() {
    leave_queue();
    pool_.reset();
}

bool Selector::select(Lease& lease, Budget budget, Recall recall) {
    const bool is_retry = latest_ != nullptr;
    if (!is_retry && pool_->is_overloaded()) {
        shortage_ = Shortage::overload;
        pool_->counts().refusals.add();
        return false;
    }
    // A new request may not pass those that wait.
    const bool must_queue = !is_retry && pool_->queue_.anyone_waits();
    shortage_ = must_queue ? Shortage::no_room : Shortage::no_backend;
    if (must_queue || (is_retry && !has_attempts_left())) return false;
    Pool::Choice next = pool_->choose({tried_, affinity_, recall == Recall::allowed});
    shortage_ = next.shortage;
    if (!next.member) return false;
    if (budget == Budget::charged && !pool_->spend_retry()) {
        pool_->cancel(next);
        return false;
    }
    if (is_retry) pool_->counts().retries.add();
    grant(lease, std::move(next));
    return true;
}

bool Selector::select_for_hedge(Lease& lease) {
    if (!has_attempts_left()) return false;
    Pool::Choice next = pool_->choose_for_hedge({tried_, affinity_});
    if (!next.member) return false;
    if (!pool_->spend_hedge()) {
        pool_->cancel(next);
        return false;
    }
    pool_->counts().hedges.add();
    grant(lease, std::move(next));
    return true;
}

bool Selector::has_attempts_left() {
    if (tried_.empty() || tried_.back() != latest_) tried_.push_back(latest_);
    return tried_.size() < static_cast<std::size_t>(pool_->settings().retry.attempts);
}

void Selector::assign(Lease& lease, std::shared_ptr<Member> member) {
    member->force_slot();
    grant(lease, {std::move(member), std::nullopt, health::Tie::session});
}

void Selector::grant(Lease& lease, Pool::Choice choice) {
    latest_ = choice.member->backend.get();
    lease.begin(std::move(choice));
}

bool Selector::wait(Lease& lease, Waiter& waiter) {
    if (shortage_ == Shortage::no_backend || shortage_ == Shortage::overload) return false;
    lease.end();
    wait_ = {.waiter = &waiter, .since = pool_->loop_.now()};
    if (pool_->settings().queue_timeout <= 0s || !pool_->queue_.join(*this, pool_->settings().max_queued))
        return false;
    wait_.lease = &lease;
    return true;
}

bool Selector::try_dequeue() {
    Pool::Choice next = pool_->choose({tried_, affinity_});
    if (!next.member && next.shortage != Shortage::no_backend) {
        shortage_ = next.shortage;
        wait_.may_be_overtaken = shortage_ == Shortage::no_verdict || pool_->has_room_among(tried_);
        return wait_.may_be_overtaken;
    }
    Lease& lease = *wait_.lease;
    leave_queue();
    const bool has_left = wait_.waiter->has_client_left();
    if (next.member && has_left) pool_->cancel(next);
    if (!next.member || has_left) {
        wait_.waiter->on_rejected(has_left ? shortage_ : Shortage::no_backend);
    } else {
        grant(lease, std::move(next));
        wait_.waiter->on_dequeued();
    }
    return true;
}

void Selector::reject_if_overdue() {
    if (pool_->loop_.now() - wait_.since < pool_->settings().queue_timeout &&
        !wait_.waiter->has_client_left())
        return;
    leave_queue();
    wait_.waiter->on_rejected(shortage_);
}

void Selector::leave_queue() {
    if (std::exchange(wait_.lease, nullptr) != nullptr) pool_->queue_.leave(*this);
}

}  // namespace evenkeel::upstream
