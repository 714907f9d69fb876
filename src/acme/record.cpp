#include "evenkeel/acme/record.h"

#include <algorithm>
#include <cmath>

#include "json.h"

namespace evenkeel::acme {
namespace {

constexpr Duration usual_advice_period = 6h;
constexpr Duration shortest_advice_period = 5s;
constexpr Duration longest_advice_period = 24h;
constexpr int highest_count = 1'000'000;

Duration back_off(int count, Duration first, double factor, Duration longest) {
    if (count == 0) return 0s;
    return scaled(first, std::min(std::pow(factor, count - 1), to_seconds(longest) / to_seconds(first)));
}

/// Calls `visit` with the name and the member of each stored field but the window.
template <typename Self, typename Visit>
void for_each_field(Self& record, Visit visit) {
    visit("directory", record.directory);
    visit("settings_digest", record.settings_digest);
    visit("issued_by", record.issued_by);
    visit("profile", record.profile);
    visit("obtained_at", record.obtained_at);
    visit("early_renewals", record.early_renewals);
    visit("failures", record.failures);
    visit("failed_at", record.failed_at);
    visit("held_until", record.held_until);
    visit("last_error", record.last_error);
    visit("orders", record.orders);
    visit("ordered_at", record.ordered_at);
    visit("order_url", record.order_url);
    visit("order_key", record.order_key);
    visit("challenge", record.challenge);
    visit("advised_id", record.advised_id);
    visit("ask_at", record.ask_at);
}

template <typename T>
Json stored(const T& value) {
    if constexpr (std::is_same_v<T, WallTime>) {
        return value.time_since_epoch() / 1ms;
    } else {
        return value;
    }
}

std::int64_t number_in(const Json& json, std::int64_t most) {
    return json.is_number_unsigned() ? std::min<std::uint64_t>(json.get<std::uint64_t>(), most) : 0;
}

void restore(const Json& json, std::string& value) {
    value = text_of(json);
}

void restore(const Json& json, int& value) {
    value = static_cast<int>(number_in(json, highest_count));
}

void restore(const Json& json, WallTime& value) {
    value = WallTime(number_in(json, std::chrono::years(250) / 1ms) * 1ms);
}

}  // namespace

WallTime Record::renewal_time(const tls::CertificateInfo& leaf, double jitter) const {
    const auto after = [&](double part) {
        return leaf.not_before + scaled(leaf.not_after - leaf.not_before, part);
    };
    if (!window) return after(2.0 / 3 + (jitter - 0.5) / 25);
    // Whatever the advice, there must be time left to try again.
    return std::min(window->start + scaled(window->end - window->start, jitter), after(0.95));
}

WallTime Record::earliest_attempt(double jitter) const {
    const double stretch = 1 + jitter / 5;
    // Let's Encrypt allows five failed validations an hour, and so does this.
    const Duration between_orders = order_url.empty() ? back_off(orders, 5s, 5, 6h) : 0s;
    return std::max({failed_at + scaled(back_off(failures, 2s, 2, 1h), stretch),
                     ordered_at + scaled(between_orders, stretch), held_until});
}

void Record::follow_settings(const std::string& new_directory, const std::string& new_digest) {
    if (std::exchange(directory, new_directory) != new_directory) {
        held_until = {};
        forget_order();
    }
    if (std::exchange(settings_digest, new_digest) == new_digest) return;
    failures = orders = 0;
    last_error.clear();
    challenge.clear();
}

void Record::follow_clock(WallTime now) {
    for (WallTime* past : {&obtained_at, &failed_at, &ordered_at}) *past = std::min(*past, now);
    held_until = std::min(held_until, now + longest_retry_after);
    ask_at = std::min(ask_at, now + longest_advice_period);
}

void Record::note_failure(std::string error, std::optional<Duration> retry_after, WallTime now) {
    failures = std::min(failures + 1, highest_count);
    failed_at = now;
    if (retry_after) held_until = now + *retry_after;
    last_error = std::move(error);
}

void Record::note_success(const std::optional<tls::CertificateInfo>& replaced, WallTime now) {
    // Bad advice or a wrong clock can make each new certificate due at once. That must slow down too.
    const bool is_early =
        replaced && now - obtained_at < std::min<Duration>(24h, (replaced->not_after - obtained_at) / 4);
    orders = early_renewals = is_early ? early_renewals + 1 : 0;
    obtained_at = now;
    failures = 0;
    last_error.clear();
    forget_order();
}

void Record::note_advice(std::optional<Window> advice, std::optional<Duration> retry_after, WallTime now) {
    if (advice) window = advice;
    ask_at = now + std::clamp(retry_after.value_or(usual_advice_period), shortest_advice_period,
                              longest_advice_period);
}

void Record::forget_order() {
    order_url.clear();
    order_key.clear();
}

std::string Record::encode() const {
    Json json;
    for_each_field(*this, [&](const char* name, const auto& value) { json[name] = stored(value); });
    if (window) json["window"] = {{"start", stored(window->start)}, {"end", stored(window->end)}};
    return json.dump(2, ' ', false, Json::error_handler_t::replace) + "\n";
}

Record Record::decode(std::string_view text) {
    const Json json = parse_json(text);
    Record record;
    for_each_field(record, [&](const char* name, auto& value) { restore(member(json, name), value); });
    Window advice;
    restore(member(member(json, "window"), "start"), advice.start);
    restore(member(member(json, "window"), "end"), advice.end);
    if (advice.end > advice.start) record.window = advice;
    return record;
}

}  // namespace evenkeel::acme
