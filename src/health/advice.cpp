#include "evenkeel/health/advice.h"

#include <algorithm>
#include <tuple>
#include <utility>

#include "evenkeel/base/text.h"

namespace evenkeel::health {
namespace {

using State = Advice::State;

auto requests_in(const Advice& advice) {
    return std::tuple(advice.agent_state, advice.is_down, advice.weight_percent == 0,
                      advice.drain_cause.empty());
}

/// Returns whether the word asks for less than full service.
bool apply(Advice& advice, std::string_view word) {
    constexpr std::string_view maxconn = "maxconn:";
    if (word == "ready") advice.agent_state = State::ready;
    if (word == "up") advice.is_down = false;
    if (word.starts_with(maxconn)) {
        const std::optional<int> limit = parse_integer<int>(word.substr(maxconn.size()));
        if (limit >= 0) advice.max_connections = limit.value_or(0);
    }
    if (word.ends_with('%')) {
        const std::optional<int> percent = parse_integer<int>(word.substr(0, word.size() - 1));
        if (percent >= 0) advice.weight_percent = std::min(percent.value_or(0), Advice::highest_percent);
        return percent == 0;
    }
    if (word == "drain" || word == "maint") {
        advice.agent_state = word == "drain" ? State::draining : State::disabled;
        return true;
    }
    const bool says_down = word == "down" || word == "fail" || word == "failed" || word == "stopped";
    advice.is_down |= says_down;
    return says_down;
}

}  // namespace

Advice Advice::after_agent(std::string_view line) const {
    constexpr std::size_t longest_quote = 100;
    Advice next = *this;
    std::string words = to_lower(line.substr(0, line.find('#')));
    std::ranges::replace_if(words, [](char c) { return c == ',' || c == '\t'; }, ' ');
    for (const std::string_view word : split(words, ' ')) {
        if (apply(next, word)) next.agent_said = excerpt(trim(line), longest_quote);
    }
    next.is_overruled &= requests_in(next) == requests_in(*this);
    return next;
}

Advice Advice::after_probe(std::string cause_of_drain) const {
    Advice next = *this;
    next.drain_cause = std::move(cause_of_drain);
    next.is_overruled &= requests_in(next) == requests_in(*this);
    return next;
}

Advice Advice::after_enable() const {
    Advice next = *this;
    next.is_overruled |= is_down || state() != State::ready;
    return next;
}

State Advice::state() const {
    if (is_overruled) return State::ready;
    const bool asks_for_none = !drain_cause.empty() || (weight_percent == 0 && !has_operators_weight);
    return std::max(agent_state, asks_for_none ? State::draining : State::ready);
}

std::string Advice::why() const {
    const bool is_agents = is_down || agent_state != State::ready || drain_cause.empty();
    return is_agents ? "its agent said " + agent_said : "its probe got " + drain_cause;
}

}  // namespace evenkeel::health
