#include "evenkeel/cluster/membership.h"

#include <doctest/doctest.h>

#include <ostream>

#include "evenkeel/base/hash.h"

namespace evenkeel::cluster {
namespace {

const std::string id = "api@192.0.2.1:80";

ViewPart view(const std::string& node, bool is_up) {
    return {node, stable_hash(id) % std::tuple_size_v<View>, {{id, is_up}}};
}

Heartbeat beat(const std::string& node, bool is_up) {
    return {
        .node = node, .config_hash = "c", .period = 2s, .view_digest = digest_of(view(node, is_up).shard)};
}

TEST_CASE("a node votes only while its heartbeats arrive") {
    Membership membership;
    membership.hear(view("a", true), 0s);
    CHECK(membership.votes_on(id).cast == 0);

    CHECK(membership.hear(beat("a", true), 0, 1s));
    CHECK(!membership.hear(beat("a", true), 0, 3s));
    CHECK(membership.votes_on(id) == health::Votes{1, 1});
    membership.hear(view("a", false), 4s);
    CHECK(membership.votes_on(id) == health::Votes{0, 1});

    CHECK(membership.expire(9s).empty());
    CHECK(membership.expire(9001ms) == std::vector<std::string>{"a"});
    CHECK(membership.votes_on(id).cast == 0);
    CHECK(membership.forget_silent_since(3s).empty());
    CHECK(membership.forget_silent_since(4s).size() == 1);
}

TEST_CASE("heartbeats show that a view or an order was missed") {
    for (const bool is_view : {true, false}) {
        Membership membership;
        membership.hear(view("a", !is_view), 0s);
        for (int count = 1; count <= 4; ++count) {
            membership.hear(beat("a", true), is_view ? 0 : 7, count * 2s);
            CHECK(membership.take_doubt() == (count == 3));
        }
    }
}

TEST_CASE("a burst of heartbeats that differ is no cause for doubt") {
    Membership membership;
    membership.hear(view("a", true), 0s);
    for (int count = 0; count < 100; ++count) membership.hear(beat("a", true), 7, count * 10ms);
    CHECK(!membership.take_doubt());
}

TEST_CASE("a heartbeat can be read however high the serial has climbed") {
    Heartbeat heartbeat = beat("a", true);
    heartbeat.highest_serial = UINT64_MAX;
    CHECK(std::get<Heartbeat>(*decode(encode(heartbeat))).highest_serial == std::uint64_t{1} << 53);
}

TEST_CASE("a policy counts our own vote with the others") {
    using health::Votes;
    CHECK(Votes().carry(true));
    CHECK(!Votes().carry(false));
    CHECK(Votes{1, 99, 0}.carry(false));
    CHECK(Votes{2, 2, 51}.carry(false));
    CHECK(!Votes{0, 2, 51}.carry(true));
    CHECK(!Votes{1, 1, 51}.carry(false));
    CHECK(Votes{1, 1, 50}.carry(false));
    CHECK(!Votes{98, 99, 100}.carry(true));
}

/// As a released program wrote them. Never edit them.
TEST_CASE("the messages of the first release are read, and written the same") {
    const std::array<Item, 3> items{{
        {"node.lb=2E1",
         R"({"config_hash":"c","last":false,"node":"lb.1","orders":3,"period_ms":2000,"run":1,"view":2})"},
        {"view.a.1", R"({"down":["api@192.0.2.1:80"],"node":"a","shard":1,"up":[]})"},
        {"order.api=40a=3A80",
         R"({"given_at":1700000000000,"id":"api@a:80","node":"a","serial":4,"state":"draining"})"},
    }};
    const auto as_sent = [](const Item& item) { return item.key + " " + item.value; };
    CHECK(as_sent(encode(std::get<Heartbeat>(*decode(items[0])))) == as_sent(items[0]));
    CHECK(as_sent(encode(std::get<ViewPart>(*decode(items[1])))) == as_sent(items[1]));
    CHECK(as_sent(encode(std::get<Order>(*decode(items[2])))) == as_sent(items[2]));
    CHECK(decode({items[2].key, R"({"novelty":[1],)" + items[2].value.substr(1)}));
    CHECK(!decode({"order.other", items[2].value}));
}

}  // namespace
}  // namespace evenkeel::cluster
