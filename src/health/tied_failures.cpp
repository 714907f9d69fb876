#include "evenkeel/health/tied_failures.h"

#include <algorithm>
#include <utility>

namespace evenkeel::health {
namespace {

/// A backend that passes nothing for this many thresholds, and this long, is failing whatever was asked.
constexpr std::int64_t thresholds_in_a_long_run = 4;
constexpr Duration long_run = 10s;

}  // namespace

void TiedFailures::note_success(const Outcome& outcome) {
    run_ = {};
    has_passed_any_ = true;
    if (outcome.tie != Tie::session) return;
    if (!first_served_client_) first_served_client_ = outcome.request.client;
    has_served_several_ |= first_served_client_ != outcome.request.client;
}

bool TiedFailures::counts(const Outcome& outcome, bool is_known_to_work, int threshold, TimePoint now) {
    const std::uint32_t client = outcome.request.client;
    if (++run_.length == 1) run_.began = now;
    if (run_.kind_count < run_.kinds.size() && std::ranges::count(run_.kinds, outcome.request.kind) == 0)
        run_.kinds.at(run_.kind_count++) = outcome.request.kind;

    const bool is_long = run_.length > thresholds_in_a_long_run * threshold;
    if (is_long && (!has_passed_any_ || now - run_.began >= long_run)) return true;

    const bool is_beyond_one_url = is_known_to_work || run_.kind_count == run_.kinds.size();
    if (outcome.tie == Tie::sole) return is_beyond_one_url || !has_passed_any_;
    if (!is_beyond_one_url) return false;

    if (!run_.first_client) run_.first_client = client;
    run_.has_several_clients |= run_.first_client != client;
    const bool is_repeat = std::exchange(last_failed_client_, client) == client;
    const bool has_other_clients = has_served_several_ || first_served_client_.value_or(client) != client;
    return !is_repeat || run_.has_several_clients || !has_other_clients;
}

}  // namespace evenkeel::health
