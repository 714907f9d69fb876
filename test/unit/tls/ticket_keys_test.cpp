#include "evenkeel/tls/ticket_keys.h"

#include <doctest/doctest.h>

#include <ostream>

namespace evenkeel {
namespace {

TEST_CASE("a ticket key seals for one period, and opens for another") {
    const TimePoint start(1h);
    tls::TicketKeys keys;
    keys.rotate(start);
    const tls::TicketKeys::Key first = keys.newest();
    const auto name = std::span(first.bytes).first<16>();

    keys.rotate(start + 119min);
    CHECK(keys.newest().bytes == first.bytes);
    keys.rotate(start + 2h);
    CHECK(keys.newest().bytes != first.bytes);
    CHECK(keys.find(name));
    keys.rotate(start + 4h);
    CHECK(!keys.find(name));
}

}  // namespace
}  // namespace evenkeel
