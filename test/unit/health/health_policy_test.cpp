#include "evenkeel/health/health_policy.h"

#include <doctest/doctest.h>

#include <ostream>
#include <string>
#include <vector>

#include "fleet.h"

namespace evenkeel::health {
namespace {

const std::string streaks_only = "error_outliers = false";

TEST_CASE("a streak ejects a backend, and a success clears it") {
    Fleet fleet(2, streaks_only);
    fleet.serve(0, "xxxx.xxxx");
    CHECK(fleet.after() == "..");
    fleet.serve(0, "x");
    CHECK(fleet.after() == "E.");
    CHECK(fleet.said == "5x fail: status 500, on live traffic; ejected for 10s");
}

TEST_CASE("a pending ejection depends on how the peers fare with the same traffic") {
    Fleet fleet(3);
    fleet.rounds(50, "...");
    fleet.serve(0, "xxxxxxxxxx");
    CHECK(fleet.after(0s) == "?..");

    SUBCASE("and stands once they pass it") {
        fleet.rounds(2, " ..");
        CHECK(fleet.after(0s) == "E..");
    }
    SUBCASE("and is dropped if they fail it too") {
        fleet.serve(1, "xxxxxxxxxx");
        fleet.serve(2, "xx");
        CHECK(fleet.after() == "...");
    }
}

TEST_CASE("failures that all backends share eject none, and hide no later fault") {
    Fleet fleet(3);
    fleet.rounds(200, "xxx");
    CHECK(fleet.after() == "...");
    fleet.rounds(100, "...");
    fleet.rounds(6, "x..");
    CHECK(fleet.after() == "E..");
}

TEST_CASE("shared failures that have stopped do not lengthen a streak") {
    Fleet fleet(3);
    for (int i = 0; i < 20; ++i) {
        fleet.rounds(2, "xxx");
        fleet.rounds(1, "...");
    }
    fleet.rounds(20, "...");
    fleet.rounds(5, "x..");
    CHECK(fleet.after() == "E..");
}

TEST_CASE("a standby's past does not keep a failing backend in") {
    Fleet fleet(2, "eject_for = '1s'");
    fleet.serve(0, "...");
    SUBCASE("be it a failure") {
        fleet.rounds(7, "xx");
        fleet.after(11s);
        fleet.serve(0, "xxxxxxxxxx");
        CHECK(fleet.after() == "E.");
    }
    SUBCASE("or a trial that it has had no traffic for") {
        fleet.serve(1, "ccccc");
        fleet.after(1s);
        CHECK(fleet.after(11s) == ".t");
        fleet.serve(0, "xxxxxxxxxx");
        CHECK(fleet.after() == "Et");
    }
}

TEST_CASE("a confirmation lasts as long as the same failure would take on a peer") {
    Fleet fleet(2);
    for (int i = 0; i < 5; ++i) fleet.report(0, 'x', std::exchange(fleet.now, fleet.now + 300ms));
    CHECK(fleet.after(400ms) == "?.");
    CHECK(fleet.after(400ms) == "E.");
}

TEST_CASE("amid a bad URL a streak must be longer") {
    Fleet fleet(3, streaks_only);
    for (int i = 0; i < 30; ++i) fleet.serve(1, "x..");
    fleet.serve(2, "..........");
    fleet.serve(0, "xxxxxxxx");
    CHECK(fleet.after() == "...");
    fleet.serve(0, "xxxx");
    CHECK(fleet.after() == "E..");
}

TEST_CASE("a backend that fails some requests is an outlier, unless that test is off") {
    for (const std::string passive : {"", "error_outliers = false"}) {
        Fleet fleet(3, passive);
        fleet.rounds(50, "...");
        for (int i = 0; i < 8; ++i) {
            fleet.rounds(1, "x..");
            fleet.rounds(2, "...");
        }
        CHECK(fleet.after() == (passive.empty() ? "E.." : "..."));
        if (passive.empty())
            CHECK(fleet.said ==
                  "error outlier: 6 of 17 requests failed (status 500), against 0% on the other backends; "
                  "ejected for 10s");
    }
}

TEST_CASE("an outlier needs a peer that has had traffic meanwhile") {
    Fleet fleet(2);
    fleet.serve(1, std::string(100, '.'));
    for (int i = 0; i < 50; ++i) fleet.serve(0, "x..");
    CHECK(fleet.after() == "..");
}

TEST_CASE("slowness") {
    Fleet fleet(3);
    fleet.rounds(50, "...");

    SUBCASE("ejects a backend, and fails its trial") {
        fleet.rounds(5, "s..");
        CHECK(fleet.after() == "E..");
        CHECK(fleet.said.starts_with(
            "latency outlier: 5 of 5 requests took over 100ms (the upstream's median is 5ms)"));
        fleet.wait_for_trial();
        fleet.serve(0, ".s");
        CHECK(fleet.after() == "E..");
    }
    SUBCASE("in one pause, however long, does not") {
        const TimePoint pause_began = fleet.now;
        fleet.now += 5s;
        for (int i = 0; i < 400; ++i) fleet.report(0, 's', pause_began + i * 10ms);
        fleet.rounds(3, " ..");
        CHECK(fleet.after() == "...");
    }
    SUBCASE("takes out at most a third") {
        fleet.rounds(5, "s..");
        fleet.serve(1, "sssss");
        fleet.serve(2, ".");
        fleet.serve(1, "s");
        CHECK(fleet.after().find("EE") == std::string::npos);
    }
    SUBCASE("does not fail the trial of one that went for errors") {
        fleet.rounds(6, "x..");
        fleet.wait_for_trial();
        fleet.serve(0, "s..");
        CHECK(fleet.after() == "...");
    }
    SUBCASE("can be ignored") {
        fleet.configure("latency_outliers = false");
        fleet.rounds(50, "s..");
        CHECK(fleet.after() == "...");
    }
}

TEST_CASE("a slow backend beyond the third stays in, and brings no other back") {
    Fleet fleet(5, "eject_for = '1m'");
    fleet.rounds(50, ".....");
    fleet.rounds(5, "s....");
    REQUIRE(fleet.after() == "E....");
    fleet.rounds(30, " s...");
    CHECK(fleet.after() == "E....");
}

TEST_CASE("max_ejected_percent limits ejections, except for connect errors") {
    Fleet fleet(4);
    SUBCASE("half may go, and a third candidate gets a trickle") {
        fleet.rounds(6, "xx..");
        CHECK(fleet.after() == "EE..");
        fleet.rounds(5, "  x.");
        CHECK(fleet.after() == "EE..");
        CHECK(fleet[2].share <= 0.1);
    }
    SUBCASE("without shares, a third candidate has them recalled") {
        fleet.configure("degrade = false");
        fleet.rounds(6, "xx..");
        CHECK(fleet.after() == "EE..");
        fleet.rounds(5, "  x.");
        CHECK(fleet.after() == "tt..");
    }
    SUBCASE("all but one may refuse connections") {
        fleet.rounds(5, "ccc.");
        CHECK(fleet.after(0s) == "EEE.");
    }
    SUBCASE("when all do, none goes") {
        fleet.rounds(50, "cccc");
        CHECK(fleet.after() == "....");
    }
    SUBCASE("at 100 percent all go, and stay out") {
        fleet.configure("max_ejected_percent = 100");
        fleet.rounds(5, "xxxx");
        CHECK(fleet.after(9s) == "EEEE");
    }
    SUBCASE("at 0 percent none does") {
        fleet.configure("max_ejected_percent = 0");
        fleet.rounds(50, "x...");
        CHECK(fleet.after() == "....");
    }
}

TEST_CASE("the ejection time doubles up to a limit, and shrinks while the backend is healthy") {
    Fleet fleet(2, "max_eject_for = '1m'");
    fleet.serve(0, "xxxxx");
    for (const int seconds : {10, 20, 40, 60}) {
        CHECK(fleet.wait_for_trial() == seconds);
        fleet.serve(0, "..x");
    }
    CHECK(fleet.wait_for_trial() == 60);
    fleet.serve(0, "...");
    CHECK(fleet.after(65s) == "..");
    fleet.serve(0, "xxxxx");
    CHECK(fleet.wait_for_trial() == 30);
    fleet.serve(0, "...");
    fleet.after(10min);
    fleet.serve(0, "xxxxx");
    CHECK(fleet.wait_for_trial() == 10);
}

TEST_CASE("a trial failure that the peers share leaves the backend on trial") {
    Fleet fleet(2);
    fleet.serve(0, "xxxxx");
    fleet.wait_for_trial();
    fleet.rounds(1, " x");
    fleet.serve(0, "x");
    CHECK(fleet.after() == "t.");
}

TEST_CASE("requests from before an ejection do not count in its trial") {
    Fleet fleet(2);
    const TimePoint long_ago = fleet.now;
    fleet.serve(0, "xxxxx");
    fleet.wait_for_trial();
    fleet.report(0, 'x', long_ago);
    CHECK(fleet.after() == "t.");
}

TEST_CASE("with probes") {
    Fleet fleet(2, "", "interval = '1s'");

    SUBCASE("an ejection ends only once they pass, and they do not shorten it") {
        fleet.serve(0, "xxxxx");
        fleet.after();
        fleet.probe(0, "+++");
        CHECK(fleet.after(9s) == "E.");
        fleet.probe(0, "-+");
        CHECK(fleet.after(9s) == "E.");
        fleet.probe(0, "+");
        CHECK(fleet.after() == "t.");
    }
    SUBCASE("they disprove connect errors, and that is no relapse") {
        for (int restart = 0; restart < 3; ++restart) {
            fleet.serve(0, "ccccc");
            CHECK(fleet.said.ends_with("ejected for 10s"));
            fleet.probe(0, "++");
            CHECK(fleet.after() == "t.");
            fleet.serve(0, "...");
        }
    }
    SUBCASE("unless they go to another port") {
        fleet.serve(0, "ccccc");
        fleet.probe(0, "++", false);
        CHECK(fleet.after() == "E.");
    }
    SUBCASE("going down and up again ends an ejection") {
        fleet.serve(0, "xxxxx");
        fleet.after();
        fleet.probe(0, "---++");
        CHECK(fleet.after() == "t.");
    }
    SUBCASE("the ejected are recalled when the last other backend goes down") {
        fleet.serve(0, "xxxxx");
        fleet.after();
        fleet.probe(1, "---");
        CHECK(fleet.after(0s) == "tD");
    }
    SUBCASE("turning them off brings a backend up") {
        fleet.probe(1, "---");
        fleet.configure("");
        CHECK(fleet.after() == "..");
    }
}

TEST_CASE("a recall does not lengthen an ejection") {
    Fleet fleet(2);
    fleet.serve(0, "xxxxx");
    CHECK(fleet.after(3s) == "E.");
    fleet.serve(1, "xxxxx");
    CHECK(fleet.after(0s) == "t.");
    CHECK(fleet.said == "recalled: the other backends are failing");

    fleet.serve(1, std::string(100, '.'));
    fleet.serve(0, "x");
    CHECK(fleet.wait_for_trial() == 9);
}

TEST_CASE("a steady bad URL on the last backend recalls no one") {
    Fleet fleet(2);
    fleet.serve(0, "xxxxx");
    fleet.after();
    for (int i = 0; i < 40; ++i) fleet.serve(1, "..x");
    fleet.serve(1, "xxxxxx");
    CHECK(fleet.after() == "E.");
}

TEST_CASE("requests recall a backend at most once a second, and do not lengthen its ejection") {
    Fleet fleet(2);
    fleet.serve(0, "xxxxx");
    fleet.after();
    fleet.recall(0);
    CHECK(fleet.after(0s) == "t.");
    fleet.serve(0, "x");
    CHECK(fleet.after() == "E.");
    fleet.recall(0);
    CHECK(fleet.wait_for_trial() == 9);
}

TEST_CASE("answers on old connections do not hide that a backend refuses new ones") {
    Fleet fleet(2, streaks_only);
    fleet.adjust = [](Outcome& outcome) { outcome.reused_connection = !outcome.failure; };
    fleet.serve(0, "c.c.c.c.");
    CHECK(fleet.after() == "..");
    fleet.serve(0, "c");
    CHECK(fleet.after(0s) == "E.");
}

TEST_CASE("a stream that fails late takes back its success") {
    Fleet fleet(2, streaks_only);
    fleet.adjust = [](Outcome& outcome) {
        outcome.is_amendment = outcome.failure.has_value();
        outcome.failures_in_a_row = 100;
    };
    fleet.serve(0, "..........");
    SUBCASE("and those that end together count as one") {
        fleet.serve(0, "xxxxxxxxxx");
        CHECK(fleet.after() == "..");
    }
    SUBCASE("and a backend that cuts every stream has a streak") {
        for (int i = 0; i < 5; ++i) {
            CHECK(fleet.after(2s) == "..");
            fleet.serve(0, ".x");
        }
        CHECK(fleet.after() == "E.");
    }
}

TEST_CASE("tied requests") {
    Fleet fleet(2);
    RequestTraits asked;
    fleet.adjust = [&](Outcome& outcome) {
        outcome.tie = Tie::session;
        outcome.request = asked;
    };
    for (const std::uint32_t client : {1U, 2U, 3U}) {
        asked = {.kind = 2, .url = 2, .client = client};
        fleet.rounds(10, "..");
    }
    SUBCASE("for a URL that has never worked eject no one, whoever asks") {
        for (const std::uint32_t kind : {2U, 3U}) {
            for (asked = {.kind = kind, .url = 3, .client = 1}; asked.client < 100; ++asked.client)
                fleet.serve(0, "x");
        }
        CHECK(fleet.after() == "..");
    }
    SUBCASE("of one client eject no one, until the backend has passed nothing for long") {
        fleet.serve(0, std::string(100, 'x'));
        CHECK(fleet.after(10s) == "..");
        fleet.serve(0, "xxxxx");
        CHECK(fleet.after() == "E.");
    }
    SUBCASE("of two clients, for a URL that works elsewhere, do") {
        fleet.serve(0, "xxx");
        asked.client = 1;
        fleet.serve(0, "xxxx");
        CHECK(fleet.after(0s) == "?.");
        SUBCASE("if nothing passes meanwhile") {
            CHECK(fleet.after() == "E.");
        }
        SUBCASE("unless the backend passes one while its ejection is pending") {
            fleet.serve(0, ".");
            CHECK(fleet.after() == "..");
        }
    }
    SUBCASE("for many URLs do") {
        for (asked = {.kind = 3, .url = 3, .client = 1}; asked.url < 12; ++asked.url, ++asked.client)
            fleet.serve(0, "x");
        CHECK(fleet.after() == "E.");
    }
}

TEST_CASE("silence") {
    Fleet fleet(3);
    Duration silence = 300ms;
    fleet.adjust = [&](Outcome& outcome) {
        outcome.request = {.kind = 2, .is_grpc = true};
        if (outcome.failure) outcome.silence = silence;
    };
    SUBCASE("counts where the peers answer well within it") {
        fleet.rounds(6, "x..");
        CHECK(fleet.after() == "E..");
    }
    SUBCASE("also where two backends hang") {
        fleet.rounds(7, "xx.");
        CHECK(fleet.after() == "EE.");
    }
    SUBCASE("does not where they are slow") {
        fleet.rounds(20, "xss");
        CHECK(fleet.after() == "...");
    }
    SUBCASE("counts beside standbys once a backend has never answered for long") {
        fleet.adjust = [&](Outcome& outcome) {
            outcome.request = {.kind = 2, .is_grpc = true};
            outcome.tie = Tie::sole;
            outcome.silence = silence;
        };
        fleet.serve(0, std::string(50, 'x'));
        CHECK(fleet.after(10s) == "...");
        fleet.serve(0, "xxxxx");
        CHECK(fleet.after() == "E..");
    }
    SUBCASE("does not if it is tiny") {
        silence = 20ms;
        fleet.rounds(20, "x..");
        CHECK(fleet.after() == "...");
    }
    SUBCASE("nor if the peers' silences come a moment later") {
        fleet.rounds(5, "...");
        fleet.serve(0, "xxxxx");
        CHECK(fleet.after(0s) == "?..");
        fleet.rounds(1, " xx");
        CHECK(fleet.after() == "...");
    }
}

TEST_CASE("a reload can shorten an ejection, or end it") {
    Fleet fleet(2, "eject_for = '1h'");
    fleet.serve(0, "xxxxx");
    fleet.after();
    fleet.configure("eject_for = '5s', max_eject_for = '5s'");
    CHECK(fleet.wait_for_trial() == 5);
    fleet.configure("enabled = false");
    CHECK(fleet.after() == "..");
}

}  // namespace
}  // namespace evenkeel::health
