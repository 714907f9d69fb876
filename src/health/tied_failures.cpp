#include "evenkeel/health/tied_failures.h"

#include <utility>

namespace evenkeel::health {
namespace {

constexpr std::size_t remembered_urls = 64;
constexpr int enough_unrelated_failures = 3;

/// A backend that fails this many times `fail_threshold` in a row, over `long_run`, is at fault whatever was
/// asked.
constexpr std::int64_t thresholds_in_a_long_run = 4;
constexpr Duration long_run = 10s;

}  // namespace

void TiedFailures::note_success(const Outcome& outcome) {
    run_ = {};
    passed_urls_.resize(remembered_urls);
    passed_urls_[outcome.request.url % remembered_urls] = outcome.request.url;
    if (outcome.tie != Tie::session) return;
    if (!first_served_client_) first_served_client_ = outcome.request.client;
    has_served_several_ |= first_served_client_ != outcome.request.client;
}

bool TiedFailures::has_passed(std::uint32_t url) const {
    return !passed_urls_.empty() && passed_urls_[url % remembered_urls] == url;
}

bool TiedFailures::counts(const Outcome& outcome, Precedent precedent, int threshold, TimePoint now) {
    const RequestTraits& request = outcome.request;
    const std::optional<RequestTraits> last = std::exchange(last_failure_, request);
    const bool is_another_url = !last || last->url != request.url;
    if (++run_.length == 1) {
        run_.began = now;
    } else if (last->kind != request.kind || (is_another_url && last->client != request.client)) {
        ++run_.unrelated;
    }

    const bool has_passed_any = !passed_urls_.empty();
    const bool is_long = run_.length > thresholds_in_a_long_run * threshold;
    if (is_long && (!has_passed_any || now - run_.began >= long_run)) return true;

    const bool is_beyond_one_url = precedent == Precedent::same_url ||
                                   (precedent == Precedent::same_kind && is_another_url) ||
                                   run_.unrelated >= enough_unrelated_failures;
    if (outcome.tie == Tie::sole) return is_beyond_one_url || !has_passed_any;
    return is_beyond_one_url && is_beyond_one_client(request.client);
}

bool TiedFailures::is_beyond_one_client(std::uint32_t client) {
    if (!run_.first_client) run_.first_client = client;
    run_.has_several_clients |= run_.first_client != client;
    const bool is_repeat = std::exchange(last_failed_client_, client) == client;
    const bool has_other_clients = has_served_several_ || first_served_client_.value_or(client) != client;
    return !is_repeat || run_.has_several_clients || !has_other_clients;
}

}  // namespace evenkeel::health
