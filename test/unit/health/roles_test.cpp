#include <doctest/doctest.h>

#include "fleet.h"

namespace evenkeel::health {
namespace {

/// A letter for each backend: 'W' is the writer, 'x' has the wrong role, 'w' waits, 'R' is a rival.
class Servers : public Fleet {
public:
    Servers() : Fleet(2, "", "type = 'redis', role = 'primary'") {}

    /// 'p' says primary, 'r' says replica, and '-' fails.
    std::string answer(std::size_t backend, std::string_view answers) {
        for (const char each : answers) {
            now += 10ms;
            probe(backend, {.passed = each == 'p',
                            .cause = "",
                            .duration = 1ms,
                            .is_wrong_role = each == 'r',
                            .primary = each == 'p' ? std::to_string(backend) : ""});
        }
        std::string letters;
        for (const std::size_t i : {0, 1})
            letters += (*this)[i].role.is_writer
                           ? 'W'
                           : std::string_view(".xwR")[static_cast<std::size_t>((*this)[i].role.kind)];
        return letters;
    }
};

TEST_CASE("a first claim waits a second for backends that are listed before it") {
    Servers servers;
    CHECK(servers.answer(1, "p") == ".w");
    SUBCASE("which win") {
        CHECK(servers.answer(0, "p") == "Ww");
    }
    SUBCASE("or are replicas") {
        CHECK(servers.answer(0, "r") == "xW");
    }
    SUBCASE("or are silent") {
        servers.after(1s);
        CHECK(servers.answer(0, "") == ".W");
        CHECK(servers.answer(0, "p") == "wW");
    }
}

TEST_CASE("a second claim has both asked again") {
    Servers servers;
    servers.answer(0, "p");
    CHECK(servers.answer(1, "rp") == "Ww");
    CHECK(servers[0].is_asked_again);
    CHECK(!servers[1].is_up());
    SUBCASE("a switchover") {
        CHECK(servers.answer(0, "r") == "xW");
    }
    SUBCASE("a hang, after which the old claim is too stale to win") {
        servers.after(9s);
        CHECK(servers.answer(0, "") == "Ww");
        servers.after(1s);
        CHECK(servers.answer(0, "") == "wW");
        CHECK(servers.answer(1, "-") == "wW");
    }
    SUBCASE("a failover") {
        CHECK(servers.answer(0, "-") == "wW");
        CHECK(!servers[0].is_up());
        servers.answer(1, "p");
        CHECK(servers.answer(0, "p") == "wW");
        CHECK(servers.answer(1, "-") == "Ww");
    }
    SUBCASE("a conflict, which then takes the whole threshold to end") {
        CHECK(servers.answer(0, "p") == "Ww");
        CHECK(servers.answer(1, "p") == "WR");
        CHECK(!servers[0].is_asked_again);
        CHECK(servers.answer(0, "--") == "WR");
        CHECK(servers.answer(0, "-") == "wW");
    }
}

TEST_CASE("an agent's words hold until others replace them") {
    const Advice advice = Advice().after_agent("UP,75%\tdrain maxconn:30 nonsense # down 10%");
    CHECK(advice.scale() == 0.75);
    CHECK(advice.max_connections == 30);
    CHECK(advice.state() == Advice::State::draining);
    CHECK(!advice.holds_down());
    CHECK(advice.after_agent("-5% 1.5% 99999999999% maxconn:x maxconn:-1") == advice);
    CHECK(advice.after_agent("ready").state() == Advice::State::ready);
    CHECK(advice.after_agent("fail").after_agent("ready").holds_down());

    const Advice overruled = advice.after_enable();
    CHECK(overruled.after_agent("drain 50%").state() == Advice::State::ready);
    CHECK(overruled.after_agent("ready").after_agent("drain").state() == Advice::State::draining);
}

}  // namespace
}  // namespace evenkeel::health
