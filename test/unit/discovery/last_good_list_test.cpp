#include "evenkeel/discovery/last_good_list.h"

#include <doctest/doctest.h>

namespace evenkeel::discovery {
namespace {

List list_of(std::initializer_list<const char*> hosts) {
    auto list = std::make_shared<std::vector<config::Backend>>();
    for (const char* host : hosts) list->push_back({.address = HostPort{host, 80}});
    return list;
}

struct Following {
    bool read(const List& list, Duration now, const LastGoodList::Addresses& addresses) {
        kept.offer(list, now);
        return kept.settle(addresses, now);
    }

    const LastGoodList::Addresses usable{true, true};
    const LastGoodList::Addresses unusable{true, false};
    const List first = list_of({"a"});
    const List empty = list_of({});
    LastGoodList kept{first};
};

TEST_CASE_FIXTURE(Following, "a failure keeps the list, and ends with the next good reading") {
    kept.fail({Failure::Kind::malformed, "cut"});
    CHECK(kept.current() == first);
    CHECK(kept.failure());
    CHECK(!read(list_of({"a"}), 1s, usable));
    CHECK(!kept.failure());
}

TEST_CASE_FIXTURE(Following, "an empty list counts once readings have shown it for 30 s") {
    CHECK(!read(empty, 1s, unusable));
    CHECK(kept.empty_counts_at() == 31s);
    CHECK(!read(empty, 30999ms, unusable));
    CHECK(kept.current() == first);
    SUBCASE("and not by the clock alone") {
        CHECK(!kept.settle(unusable, 1h));
        CHECK(read(empty, 31s, unusable));
        CHECK(kept.current()->empty());
        CHECK(!kept.failure());
    }
    SUBCASE("a failure starts the count again") {
        kept.fail({Failure::Kind::unreachable, "refused"});
        CHECK(!read(empty, 40s, unusable));
        CHECK(kept.empty_counts_at() == 70s);
    }
    SUBCASE("and so does the old list") {
        read(first, 31s, usable);
        CHECK(!read(empty, 40s, unusable));
    }
}

TEST_CASE_FIXTURE(Following, "new names are waited for, but briefly if some address is known") {
    const List next = list_of({"b", "c"});
    CHECK(!read(next, 1s, {false, false}));
    CHECK(!kept.settle({false, false}, 1min));
    CHECK(!kept.failure());
    SUBCASE("all are looked up") {
        CHECK(kept.settle(usable, 1001ms));
    }
    SUBCASE("one is slow, and the list keeps changing") {
        CHECK(!read(list_of({"b", "d"}), 1499ms, {false, true}));
        CHECK(read(list_of({"b", "e"}), 1500ms, {false, true}));
    }
    SUBCASE("none resolves, which is as good as empty") {
        CHECK(!kept.settle(unusable, 2s));
        CHECK(read(next, 31s, unusable));
    }
}

TEST_CASE_FIXTURE(Following, "with no list to lose, any list counts at once") {
    kept = LastGoodList();
    CHECK(read(first, 0s, {false, false}));
}

}  // namespace
}  // namespace evenkeel::discovery
