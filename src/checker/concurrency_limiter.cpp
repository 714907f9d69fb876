#include "concurrency_limiter.h"

#include <utility>

#include "evenkeel/base/log.h"

namespace evenkeel::checker {
namespace {

using upstream::UpstreamState;

constexpr Duration advance_period = 25ms;
constexpr Duration quiet_for = 10s;

std::string in_words(Duration time) {
    return format_duration(std::chrono::ceil<std::chrono::milliseconds>(time));
}

}  // namespace

ConcurrencyLimiter::ConcurrencyLimiter(event::Loop& loop, std::string upstream,
                                       std::shared_ptr<UpstreamState> state)
    : loop_(loop),
      upstream_(std::move(upstream)),
      state_(std::move(state)),
      timer_(loop, event::Callback::to<&ConcurrencyLimiter::advance>(this)),
      refused_before_(state_->total(&UpstreamState::Counts::refusals)) {
    advance();
}

void ConcurrencyLimiter::record(const health::Outcome& outcome) {
    if (const std::optional<Duration> time = outcome.service_time()) limit_.record(outcome.began, *time);
}

void ConcurrencyLimiter::advance() {
    const std::uint64_t refused = state_->total(&UpstreamState::Counts::refusals);
    limit_.advance({state_->outstanding, refused}, loop_.now());
    const int limit = limit_.limit().value_or(UpstreamState::unlimited);
    if (state_->concurrency_limit != limit) state_->concurrency_limit = limit;
    announce(refused);
    timer_.expire_in(advance_period);
}

void ConcurrencyLimiter::announce(std::uint64_t refused) {
    const std::optional<int> limit = limit_.limit();
    if (limit && !is_announced_ && refused > refused_before_ && loop_.now() >= next_announcement_) {
        log::warn(
            "[health] upstream={} is overloaded: requests take {} instead of {}, so those beyond {} at once "
            "are refused",
            upstream_, in_words(limit_.latency()), in_words(limit_.base_latency()), *limit);
        is_announced_ = true;
        next_announcement_ = loop_.now() + quiet_for;
    } else if (!limit && is_announced_) {
        log::info("[health] upstream={} has no concurrency limit any more; {} requests were refused",
                  upstream_, refused - std::exchange(refused_before_, refused));
        is_announced_ = false;
    }
}

}  // namespace evenkeel::checker
