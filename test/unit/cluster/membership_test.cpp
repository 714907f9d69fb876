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

Heartbeat heartbeat_of(const std::string& node, bool is_up) {
    return {
        .node = node, .config_hash = "c", .period = 2s, .view_digest = digest_of(view(node, is_up).shard)};
}

TEST_CASE("a node votes only while its heartbeats arrive") {
    Membership membership;
    membership.on_view(view("a", true), 0s);
    CHECK(membership.votes_on(id).cast == 0);

    CHECK(membership.on_heartbeat(heartbeat_of("a", true), 0, 1s));
    CHECK(!membership.on_heartbeat(heartbeat_of("a", true), 0, 3s));
    CHECK(membership.votes_on(id) == health::Votes{1, 1});
    membership.on_view(view("a", false), 4s);
    CHECK(membership.votes_on(id) == health::Votes{0, 1});

    CHECK(membership.expire(9s).empty());
    CHECK(membership.expire(9001ms) == std::vector<std::string>{"a"});
    CHECK(membership.votes_on(id).cast == 0);
    CHECK(membership.forget_silent_since(3s).empty());
    CHECK(membership.forget_silent_since(4s).size() == 1);
}

TEST_CASE("heartbeats show that a view or an override was missed") {
    for (const bool is_view : {true, false}) {
        Membership membership;
        membership.on_view(view("a", !is_view), 0s);
        for (int count = 1; count <= 4; ++count) {
            membership.on_heartbeat(heartbeat_of("a", true), is_view ? 0 : 7, count * 2s);
            CHECK(membership.take_mismatch() == (count == 3));
        }
    }
}

TEST_CASE("a burst of heartbeats that differ is no sign of a lost message") {
    Membership membership;
    membership.on_view(view("a", true), 0s);
    for (int count = 0; count < 100; ++count)
        membership.on_heartbeat(heartbeat_of("a", true), 7, count * 10ms);
    CHECK(!membership.take_mismatch());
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

}  // namespace
}  // namespace evenkeel::cluster
