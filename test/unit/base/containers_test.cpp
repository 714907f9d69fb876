#include <doctest/doctest.h>

#include <string>

#include "evenkeel/base/buffer.h"
#include "evenkeel/base/list.h"
#include "evenkeel/base/spares.h"

namespace evenkeel {
namespace {

struct Item : Link<Item> {
    explicit Item(char envelope) : name(envelope) {}
    char name;
};

TEST_CASE("a buffer keeps its unread bytes when it grows, and holds no memory once empty") {
    Buffer buffer;
    const std::string large(300'000, 'x');
    buffer.append("read|unread");
    buffer.consume(5);
    buffer.append(large);
    CHECK(std::string(buffer.view()) == "unread" + large);

    buffer.consume(buffer.size());
    CHECK(buffer.empty());
    CHECK((buffer.view().data() == Buffer().view().data()));
}

TEST_CASE("a walk over a list skips items added or removed on the way") {
    List<Item> list;
    Item a('a');
    Item b('b');
    Item c('c');
    Item d('d');
    for (Item* item : {&a, &b, &c}) list.push_back(*item);

    std::string visited;
    list.for_each([&](const Item& item) {
        visited += item.name;
        b.unlink();
        list.push_back(d);
    });

    CHECK(visited == "ac");
    CHECK(list.front().name == 'a');
    CHECK(list.back().name == 'd');
}

TEST_CASE("an item leaves its list when destroyed") {
    List<Item> list;
    {
        Item item('a');
        list.push_back(item);
        CHECK_FALSE(list.empty());
    }
    CHECK(list.empty());
}

TEST_CASE("spares that go unused between two trims are dropped") {
    Spares<int> spares;
    for (const int item : {1, 2, 3}) spares.put(item);
    spares.trim();
    spares.put(spares.take());
    spares.trim();

    REQUIRE_FALSE(spares.empty());
    CHECK(spares.take() == 3);
    CHECK(spares.empty());
}

}  // namespace
}  // namespace evenkeel
