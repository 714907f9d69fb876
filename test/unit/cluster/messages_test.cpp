#include "evenkeel/cluster/messages.h"

#include <doctest/doctest.h>

#include <ostream>
#include <set>

namespace evenkeel::cluster {
namespace {

const std::string id = "api@192.0.2.1:80";

TEST_CASE("a heartbeat can be read however high the serial has climbed") {
    Heartbeat heartbeat{.node = "a", .config_hash = "c"};
    heartbeat.highest_serial = UINT64_MAX;
    CHECK(std::get<Heartbeat>(*decode(encode(heartbeat))).highest_serial == std::uint64_t{1} << 53);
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
    CHECK(as_sent(encode(std::get<Override>(*decode(items[2])))) == as_sent(items[2]));
    CHECK(decode({items[2].key, R"({"novelty":[1],)" + items[2].value.substr(1)}));
    CHECK(!decode({"order.other", items[2].value}));
}

TEST_CASE("an override's history is read back, up to its limit") {
    state::Overrides overrides;
    for (int count = 0; count < 12; ++count)  // Two in each millisecond.
        overrides.set_state(id, upstream::OperatorState::draining, false, WallTime(1s + 1ms * (count / 2)));
    Override sent{id, overrides.states.at(id)};
    sent.value.node = "a";
    CHECK(std::set(sent.value.history.begin(), sent.value.history.end()).size() == 8);
    CHECK(std::get<Override>(*decode(encode(sent))).value == sent.value);

    sent.value.history.resize(1000);
    CHECK(std::get<Override>(*decode(encode(sent))).value.history.size() == 8);

    sent.value.set_at += 1h;  // The history is now another override's.
    CHECK(std::get<Override>(*decode(encode(sent))).value.history.empty());
}

TEST_CASE("JetStream's replies are told apart") {
    CHECK(!decode_reply(7, R"({"stream":"K","seq":3})").value().value);

    const Reply found = decode_reply(7, R"({"message":{"subject":"k","seq":3,"data":"e30="}})").value();
    CHECK(found.ticket == 7);
    CHECK(found.revision == 3);
    CHECK(found.value == "{}");
    CHECK(decode_reply(7, R"({"message":{"subject":"k","seq":4}})").value().revision ==
          4);  // It was deleted.

    const Reply missing = decode_reply(7, R"({"error":{"code":404,"err_code":10037}})").value();
    CHECK(missing.revision == 0);
    CHECK(missing.value == "");

    for (const char* failure : {R"({"error":{"code":400,"err_code":10071},"stream":"K","seq":0})",
                                R"({"error":1})", R"({"seq":-1})", "[]", ""})
        CHECK(!decode_reply(7, failure));
}

}  // namespace
}  // namespace evenkeel::cluster
