#include <doctest/doctest.h>

#include <array>
#include <set>

#include "evenkeel/balance/candidates.h"
#include "evenkeel/route/variables.h"

namespace evenkeel::balance {
namespace {

using config::Balance;
using health::Tie;
using Source = config::HashKey::Source;

constexpr std::array<Ring::Backend, 3> three{{{11, 1}, {22, 1}, {33, 1}}};

std::size_t choose(Candidates& candidates, Key key = {}, bool is_retry = false) {
    return candidates
        .choose(
            key, is_retry, [](std::size_t) { return true; }, [](std::size_t) { return 0; },
            [](std::size_t) { return false; })
        .value_or(9);
}

TEST_CASE("a request's key comes from hash_key, and only under hash") {
    http1::RequestHead head;
    head.target = "/a/../b?c";
    head.fields = {{"X-User", "u"}, {"Cookie", "id=7"}};
    const IpAddress client = *IpAddress::parse("192.0.2.1");
    const auto key = [&](const config::HashKey& by) {
        return Algorithm(Balance::hash, by, three).key_of({head, client});
    };
    CHECK(key({Source::client_ip, ""}) == hash_of(client));
    CHECK(key({Source::path, ""}) == stable_hash("/b"));
    CHECK(key({Source::header, "x-user"}) == stable_hash("u"));
    CHECK(key({Source::cookie, "id"}) == stable_hash("7"));
    CHECK(key({Source::cookie, "other"}) == std::nullopt);
    CHECK(Algorithm(Balance::least_conn, {}, three).key_of({head, client}) == std::nullopt);
}

TEST_CASE("hash ties the requests that have a key, and first ties all") {
    CHECK(Algorithm(Balance::hash, {}, three).tie_of(1) == Tie::session);
    CHECK(Algorithm(Balance::hash, {}, three).tie_of({}) == Tie::none);
    CHECK(Algorithm(Balance::first, {}, three).tie_of({}) == Tie::sole);
    CHECK(Algorithm(Balance::round_robin, {}, three).tie_of(1) == Tie::none);
}

TEST_CASE("a key moves only when its backend is no candidate") {
    const Algorithm algorithm(Balance::hash, {}, three);
    Candidates all(0, Random(1));
    Candidates two(0, Random(2));
    all.assign(algorithm, {{0}, {1}, {2}});
    two.assign(algorithm, {{0}, {1}});
    std::set<std::size_t> homes;
    Random keys(3);
    for (int i = 0; i < 100; ++i) {
        const Key key = keys.next();
        const std::size_t home = *homes.insert(choose(all, key)).first;
        CHECK((home == 2 ? choose(two, key) < 2 : choose(two, key) == home));
    }
    CHECK(homes.size() == 3);
}

TEST_CASE("first prefers the best score, and then the order of the config") {
    const Algorithm algorithm(Balance::first, {}, three);
    Candidates candidates(0, Random(1));
    candidates.assign(algorithm, {{0, 1, 0.5}, {1, 1, 1}, {2, 9, 1}});
    CHECK(choose(candidates) == 1);
}

TEST_CASE("a retry takes no turn from new requests") {
    const Algorithm algorithm(Balance::round_robin, {}, three);
    Candidates candidates(0, Random(1));
    candidates.assign(algorithm, {{0}, {2}});
    CHECK(choose(candidates) == 0);
    choose(candidates, {}, true);
    CHECK(choose(candidates) == 2);
}

TEST_CASE("a backend gets its share under every algorithm that has a choice, however idle it is") {
    for (const Balance type : {Balance::least_conn, Balance::round_robin, Balance::random}) {
        const Algorithm algorithm(type, {}, three);
        Candidates candidates(0, Random(1));
        const auto turns_of_first = [&](bool answers_badly) {
            int turns = 0;
            for (int i = 0; i < 2100; ++i) {
                turns +=
                    static_cast<int>(candidates.choose(
                                         {}, false, [](std::size_t) { return true; },
                                         [](std::size_t each) { return each == 0 ? 0 : 5; },
                                         [&](std::size_t each) { return answers_badly && each == 0; }) == 0);
            }
            return turns;
        };
        candidates.assign(algorithm, {{.backend = 0, .share = 0.1}, {1}, {2}});
        CHECK(turns_of_first(false) == doctest::Approx(100).epsilon(0.1));
        candidates.assign(algorithm, {{0}, {1}, {2}});
        CHECK(turns_of_first(true) <= 702);
    }
}

TEST_CASE("shares leave something to choose, and do not move first") {
    const Algorithm least_conn(Balance::least_conn, {}, three);
    const Algorithm first(Balance::first, {}, three);
    Candidates alone(0, Random(1));
    Candidates ranked(0, Random(1));
    alone.assign(least_conn, {{.backend = 1, .share = 0.01}});
    ranked.assign(first, {{.backend = 0, .share = 0.01}, {1}});
    for (int i = 0; i < 10; ++i) {
        CHECK(choose(alone) == 1);
        CHECK(choose(ranked) == 0);
    }
}

}  // namespace
}  // namespace evenkeel::balance
