#include "evenkeel/acme/record.h"

#include <doctest/doctest.h>

namespace evenkeel::acme {
namespace {

constexpr WallTime start{std::chrono::years(57)};
constexpr Duration day = 24h;

tls::CertificateInfo lasting(Duration lifetime) {
    return {{}, start, start + lifetime};
}

TEST_CASE("renewal comes at two thirds of the lifetime, or when the authority advises") {
    Record record;
    const auto days_in = [&](double jitter) {
        return to_seconds(record.renewal_time(lasting(90 * day), jitter) - start) / 86400;
    };
    CHECK(days_in(0) == doctest::Approx(58.2));
    CHECK(days_in(0.5) == doctest::Approx(60));

    record.note_advice(Window{start + 70 * day, start + 72 * day}, std::nullopt, start);
    CHECK(days_in(0.5) == doctest::Approx(71));
    CHECK(record.ask_at == start + 6h);

    record.note_advice(std::nullopt, 0s, start);
    CHECK(days_in(0.5) == doctest::Approx(71));
    CHECK(record.ask_at == start + 5s);

    record.note_advice(Window{start + 95 * day, start + 96 * day}, 7 * day, start);
    CHECK(days_in(0.5) == doctest::Approx(85.5));
    CHECK(record.ask_at == start + day);
}

TEST_CASE("a crash after each order allows five in the first hour, and then four a day") {
    Record record;
    std::vector<WallTime> orders;
    for (WallTime now = start; orders.size() < 20; now = record.earliest_attempt(0)) {
        ++record.orders;
        orders.push_back(record.ordered_at = now);
        record = Record::decode(record.encode());
    }
    CHECK(orders[1] == start + 5s);
    CHECK(orders[5] > start + 1h);
    CHECK(orders[19] - orders[18] == 6h);

    record.order_url = "https://authority.test/order/1";
    CHECK(record.earliest_attempt(0) == orders.back());
}

TEST_CASE("new settings end a back-off, but only a new authority ends its Retry-After") {
    Record record;
    record.follow_settings("staging", "a");
    for (int i = 0; i < 100; ++i) record.note_failure("no", std::nullopt, start);
    CHECK(record.earliest_attempt(0) == start + 1h);

    record.note_failure("slow down", 10min, start);
    record.follow_settings("staging", "b");
    CHECK(record.earliest_attempt(0) == start + 10min);
    record.follow_settings("production", "c");
    CHECK(record.earliest_attempt(0) == start);
}

TEST_CASE("certificates that are due as soon as they come are ordered ever more slowly") {
    Record record;
    record.note_success(std::nullopt, record.ordered_at = start);
    for (int i = 0; i < 4; ++i) record.note_success(lasting(90 * day), start);
    CHECK(record.earliest_attempt(0) == start + 625s);

    record.note_success(lasting(90 * day), record.ordered_at = start + 60 * day);
    CHECK(record.earliest_attempt(0) == start + 60 * day);
}

TEST_CASE("a clock that was years ahead delays nothing for long") {
    Record record;
    record.note_failure("no", std::nullopt, start + 3650 * day);
    record.follow_clock(start);
    CHECK(record.earliest_attempt(0) == start + 2s);
}

TEST_CASE("Retry-After is seconds or a date") {
    const WallTime now = WallClock::from_time_t(1'800'000'000);
    CHECK(parse_retry_after("120", now) == 2min);
    CHECK(parse_retry_after("Fri, 15 Jan 2027 08:05:00 GMT", now) == 5min);
    CHECK(parse_retry_after("Thu, 14 Jan 2027 08:05:00 GMT", now) == 0s);
    CHECK(parse_retry_after("99999999999999999999", now) == 7 * day);
    for (const char* bad : {"", "-1", "soon"}) CHECK(!parse_retry_after(bad, now));
}

TEST_CASE("a window has two times in order, in any zone") {
    const auto window = [](const std::string& from, const std::string& to) {
        return parse_window(R"({"suggestedWindow": {"start": ")" + from + R"(", "end": ")" + to + R"("}})");
    };
    const WallTime time = WallClock::from_time_t(1'800'000'000);
    CHECK(window("2027-01-15T08:00:00.123456Z", "2027-01-15t10:00:00+01:00") == Window{time, time + 1h});
    CHECK(!window("2027-01-15T08:00:00Z", "2027-01-15T08:00:00Z"));
    CHECK(!window("2027-01-15T08:00:00", "2027-01-16T08:00:00Z"));
}

}  // namespace
}  // namespace evenkeel::acme
