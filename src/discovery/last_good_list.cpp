#include "evenkeel/discovery/last_good_list.h"

namespace evenkeel::discovery {

LastGoodList::LastGoodList(List inherited)
    : current_(inherited ? std::move(inherited) : std::make_shared<std::vector<config::Backend>>()) {}

void LastGoodList::offer(List list, Duration now) {
    if (list == current_ || (list != candidate_ && *list == *current_)) {
        current_ = std::move(list);
        drop_candidate();
        return;
    }
    // After an empty list, the next one gets its own time for lookups.
    if (!candidate_ || (empty_since_ && list != candidate_)) first_offered_at_ = now;
    last_offered_at_ = now;
    candidate_ = std::move(list);
}

void LastGoodList::fail(Failure failure) {
    // Not `drop_candidate`: GCC 14 warns wrongly of an optional that is reset and then set.
    candidate_.reset();
    empty_since_.reset();
    failure_ = std::move(failure);
}

bool LastGoodList::settle(const Addresses& addresses, Duration now) {
    if (!candidate_) return false;
    const bool has_nothing_to_lose = current_->empty();
    if (!has_nothing_to_lose && !addresses.are_looked_up &&
        (!addresses.has_usable || now - first_offered_at_ < longest_wait_for_lookups))
        return false;
    if (!has_nothing_to_lose && !addresses.has_usable) {
        empty_since_ = empty_since_.value_or(last_offered_at_);
        if (last_offered_at_ - *empty_since_ < empty_counts_after) {
            std::string cause = candidate_->empty() ? "the list is empty" : "no target has a usable address";
            if (!addresses.refusal.empty()) cause += " (" + addresses.refusal + ")";
            failure_ = {Failure::Kind::empty,
                        cause + ", which counts once it has lasted " + format_duration(empty_counts_after)};
            return false;
        }
    }
    current_ = candidate_;
    drop_candidate();
    return true;
}

std::optional<Duration> LastGoodList::empty_counts_at() const {
    return empty_since_ ? std::optional(*empty_since_ + empty_counts_after) : std::nullopt;
}

void LastGoodList::drop_candidate() {
    candidate_.reset();
    empty_since_.reset();
    failure_.reset();
}

}  // namespace evenkeel::discovery
