#include "evenkeel/health/judge.h"

#include <doctest/doctest.h>

#include <ostream>
#include <string>
#include <vector>

#include "evenkeel/config/load.h"

namespace evenkeel::health {
namespace {

/// Backends under a judge. A request is a letter: '.' passes, 'x' gets a 500, 'c' is refused, 's' is slow.
class Court {
public:
    explicit Court(std::size_t count, const std::string& passive = "",
                   const std::string& probes = "enabled = false")
        : members_(count), streaks_(count), judge_(Random(1), [this](Standing&, const Ruling& ruling) {
              if (!ruling.grounds.empty()) said = ruling.grounds + ": " + ruling.cause;
          }) {
        configure(passive, probes);
    }

    void configure(const std::string& passive, const std::string& probes = "enabled = false") {
        std::vector<Standing*> members(members_.size());
        std::ranges::transform(members_, members.begin(), [](Standing& member) { return &member; });
        const std::string text =
            "[[listener]]\nlisten = ':1'\n[[upstream]]\nname = 'a'\nbackends = 'a:1'\npassive = {" + passive +
            "}\nhealth_check = {" + probes + "}";
        judge_.configure(config::parse(text, "test")->upstreams.at(0), members, now);
    }

    /// One letter for each backend in turn; a space skips one.
    void rounds(int count, std::string_view round) {
        for (int i = 0; i < count; ++i) {
            for (std::size_t backend = 0; backend < round.size(); ++backend)
                serve(backend, round.substr(backend, 1));
        }
    }

    void serve(std::size_t backend, std::string_view requests) {
        for (const char request : requests) {
            if (request == ' ') continue;
            const TimePoint began = now;
            now += request == 's' ? 800ms : 5ms;
            report(backend, request, began);
        }
    }

    void report(std::size_t backend, char request, TimePoint began) {
        Outcome outcome{began, now - began, std::nullopt, 0, "status 500"};
        if (request == 'x' || request == 'c')
            outcome.failure = request == 'x' ? Failure::status : Failure::connect;
        outcome.failures_in_a_row = streaks_[backend] = outcome.failure ? streaks_[backend] + 1 : 0;
        adjust(outcome);
        judge_.record(members_[backend], outcome, now);
    }

    void recall(std::size_t backend) { judge_.recall_for_request(members_[backend], now, now); }

    void probe(std::size_t backend, std::string_view results, bool proves_reachable = true) {
        for (const char result : results)
            judge_.record(members_[backend], ProbeResult{result == '+', "", proves_reachable}, now);
    }

    /// After `time`, a letter each: '.' in service, 'E' ejected, 't' on trial, 'D' down, '?' under review.
    std::string after(Duration time = 150ms) {
        now += time;
        judge_.advance(now);
        std::string states;
        for (const Standing& member : members_) {
            const char circuit = std::string_view(".Et")[static_cast<std::size_t>(member.circuit.state())];
            const char unless_down = member.charge ? '?' : circuit;
            states += member.probes.is_up() ? unless_down : 'D';
        }
        return states;
    }

    /// Waits for the first backend's trial, and returns how many whole seconds that took.
    std::int64_t serve_hold() {
        const TimePoint start = now;
        while (after(10ms)[0] != 't' && now < start + 1h) continue;
        return (now - start) / 1s;
    }

    TimePoint now{1h};
    std::string said;
    std::function<void(Outcome&)> adjust = [](Outcome&) {};

private:
    std::vector<Standing> members_;
    std::vector<int> streaks_;
    Judge judge_;
};

const std::string streaks_only = "error_outliers = false";

TEST_CASE("a streak ejects a backend, and a success clears it") {
    Court court(2, streaks_only);
    court.serve(0, "xxxx.xxxx");
    CHECK(court.after() == "..");
    court.serve(0, "x");
    CHECK(court.after() == "E.");
    CHECK(court.said == "5x fail: status 500, on live traffic; ejected for 10s");
}

TEST_CASE("a charge is reviewed against what the others make of the same traffic") {
    Court court(3);
    court.rounds(50, "...");
    court.serve(0, "xxxxxxxxxx");
    CHECK(court.after(0s) == "?..");

    SUBCASE("and stands once they pass it") {
        court.rounds(2, " ..");
        CHECK(court.after(0s) == "E..");
    }
    SUBCASE("and is dropped if they fail it too") {
        court.serve(1, "xxxxxxxxxx");
        court.serve(2, "xx");
        CHECK(court.after() == "...");
    }
}

TEST_CASE("failures that all backends share eject none, nor blind the judge afterwards") {
    Court court(3);
    court.rounds(200, "xxx");
    CHECK(court.after() == "...");
    court.rounds(100, "...");
    court.rounds(6, "x..");
    CHECK(court.after() == "E..");
}

TEST_CASE("shared failures that have stopped do not lengthen a streak") {
    Court court(3);
    for (int i = 0; i < 20; ++i) {
        court.rounds(2, "xxx");
        court.rounds(1, "...");
    }
    court.rounds(20, "...");
    court.rounds(5, "x..");
    CHECK(court.after() == "E..");
}

TEST_CASE("a standby's past does not keep a failing backend in") {
    Court court(2, "eject_for = '1s'");
    court.serve(0, "...");
    SUBCASE("be it a failure") {
        court.rounds(7, "xx");
        court.after(11s);
        court.serve(0, "xxxxxxxxxx");
        CHECK(court.after() == "E.");
    }
    SUBCASE("or a trial that it has had no traffic for") {
        court.serve(1, "ccccc");
        court.after(1s);
        CHECK(court.after(11s) == ".t");
        court.serve(0, "xxxxxxxxxx");
        CHECK(court.after() == "Et");
    }
}

TEST_CASE("a review lasts as long as the same failure would take on a peer") {
    Court court(2);
    for (int i = 0; i < 5; ++i) court.report(0, 'x', std::exchange(court.now, court.now + 300ms));
    CHECK(court.after(400ms) == "?.");
    CHECK(court.after(400ms) == "E.");
}

TEST_CASE("amid a bad URL a streak must be longer") {
    Court court(3, streaks_only);
    for (int i = 0; i < 30; ++i) court.serve(1, "x..");
    court.serve(2, "..........");
    court.serve(0, "xxxxxxxx");
    CHECK(court.after() == "...");
    court.serve(0, "xxxx");
    CHECK(court.after() == "E..");
}

TEST_CASE("a backend that fails some requests is an outlier, unless that test is off") {
    for (const std::string passive : {"", "error_outliers = false"}) {
        Court court(3, passive);
        court.rounds(50, "...");
        for (int i = 0; i < 8; ++i) {
            court.rounds(1, "x..");
            court.rounds(2, "...");
        }
        CHECK(court.after() == (passive.empty() ? "E.." : "..."));
        if (passive.empty())
            CHECK(court.said ==
                  "error outlier: 6 of 17 requests failed (status 500), against 0% on the other backends; "
                  "ejected for 10s");
    }
}

TEST_CASE("an outlier needs a peer that has had traffic meanwhile") {
    Court court(2);
    court.serve(1, std::string(100, '.'));
    for (int i = 0; i < 50; ++i) court.serve(0, "x..");
    CHECK(court.after() == "..");
}

TEST_CASE("slowness") {
    Court court(3);
    court.rounds(50, "...");

    SUBCASE("ejects a backend, and fails its trial") {
        court.rounds(5, "s..");
        CHECK(court.after() == "E..");
        CHECK(court.said.starts_with(
            "latency outlier: 5 of 5 requests took over 100ms (the upstream's median is 5ms)"));
        court.serve_hold();
        court.serve(0, ".s");
        CHECK(court.after() == "E..");
    }
    SUBCASE("in one pause, however long, does not") {
        const TimePoint pause_began = court.now;
        court.now += 5s;
        for (int i = 0; i < 400; ++i) court.report(0, 's', pause_began + i * 10ms);
        court.rounds(3, " ..");
        CHECK(court.after() == "...");
    }
    SUBCASE("takes out at most a third") {
        court.rounds(5, "s..");
        court.serve(1, "sssss");
        court.serve(2, ".");
        court.serve(1, "s");
        CHECK(court.after().find("EE") == std::string::npos);
    }
    SUBCASE("does not fail the trial of one that went for errors") {
        court.rounds(6, "x..");
        court.serve_hold();
        court.serve(0, "s..");
        CHECK(court.after() == "...");
    }
    SUBCASE("can be ignored") {
        court.configure("latency_outliers = false");
        court.rounds(50, "s..");
        CHECK(court.after() == "...");
    }
}

TEST_CASE("a slow backend beyond the third stays in, and brings no other back") {
    Court court(5, "eject_for = '1m'");
    court.rounds(50, ".....");
    court.rounds(5, "s....");
    REQUIRE(court.after() == "E....");
    court.rounds(30, " s...");
    CHECK(court.after() == "E....");
}

TEST_CASE("ejections need room, but for connect errors") {
    Court court(4);
    SUBCASE("half may go; a third candidate has them recalled") {
        court.rounds(6, "xx..");
        CHECK(court.after() == "EE..");
        court.rounds(5, "  x.");
        CHECK(court.after() == "tt..");
    }
    SUBCASE("all but one may refuse connections") {
        court.rounds(5, "ccc.");
        CHECK(court.after(0s) == "EEE.");
    }
    SUBCASE("when all do, none goes") {
        court.rounds(50, "cccc");
        CHECK(court.after() == "....");
    }
    SUBCASE("at 100 percent all go, and stay out") {
        court.configure("max_ejected_percent = 100");
        court.rounds(5, "xxxx");
        CHECK(court.after(9s) == "EEEE");
    }
    SUBCASE("at 0 percent none does") {
        court.configure("max_ejected_percent = 0");
        court.rounds(50, "x...");
        CHECK(court.after() == "....");
    }
}

TEST_CASE("holds double with each relapse, up to a limit, and shrink while the backend is well") {
    Court court(2, "max_eject_for = '1m'");
    court.serve(0, "xxxxx");
    for (const int seconds : {10, 20, 40, 60}) {
        CHECK(court.serve_hold() == seconds);
        court.serve(0, "..x");
    }
    CHECK(court.serve_hold() == 60);
    court.serve(0, "...");
    CHECK(court.after(65s) == "..");
    court.serve(0, "xxxxx");
    CHECK(court.serve_hold() == 30);
    court.serve(0, "...");
    court.after(10min);
    court.serve(0, "xxxxx");
    CHECK(court.serve_hold() == 10);
}

TEST_CASE("a failed trial without a contrast leaves the backend on trial") {
    Court court(2);
    court.serve(0, "xxxxx");
    court.serve_hold();
    court.rounds(1, " x");
    court.serve(0, "x");
    CHECK(court.after() == "t.");
}

TEST_CASE("requests from before an ejection do not count in its trial") {
    Court court(2);
    const TimePoint long_ago = court.now;
    court.serve(0, "xxxxx");
    court.serve_hold();
    court.report(0, 'x', long_ago);
    CHECK(court.after() == "t.");
}

TEST_CASE("with probes") {
    Court court(2, "", "interval = '1s'");

    SUBCASE("a hold needs them to pass, and they do not shorten it") {
        court.serve(0, "xxxxx");
        court.after();
        court.probe(0, "+++");
        CHECK(court.after(9s) == "E.");
        court.probe(0, "-+");
        CHECK(court.after(9s) == "E.");
        court.probe(0, "+");
        CHECK(court.after() == "t.");
    }
    SUBCASE("they disprove connect errors, and that is no relapse") {
        for (int restart = 0; restart < 3; ++restart) {
            court.serve(0, "ccccc");
            CHECK(court.said.ends_with("ejected for 10s"));
            court.probe(0, "++");
            CHECK(court.after() == "t.");
            court.serve(0, "...");
        }
    }
    SUBCASE("unless they go to another port") {
        court.serve(0, "ccccc");
        court.probe(0, "++", false);
        CHECK(court.after() == "E.");
    }
    SUBCASE("going down and up again ends a hold") {
        court.serve(0, "xxxxx");
        court.after();
        court.probe(0, "---++");
        CHECK(court.after() == "t.");
    }
    SUBCASE("the ejected are recalled when the last other backend goes down") {
        court.serve(0, "xxxxx");
        court.after();
        court.probe(1, "---");
        CHECK(court.after(0s) == "tD");
    }
    SUBCASE("turning them off brings a backend up") {
        court.probe(1, "---");
        court.configure("");
        CHECK(court.after() == "..");
    }
}

TEST_CASE("a recall does not lengthen a hold") {
    Court court(2);
    court.serve(0, "xxxxx");
    CHECK(court.after(3s) == "E.");
    court.serve(1, "xxxxx");
    CHECK(court.after(0s) == "t.");
    CHECK(court.said == "recalled: the other backends are failing");

    court.serve(1, std::string(100, '.'));
    court.serve(0, "x");
    CHECK(court.serve_hold() == 9);
}

TEST_CASE("a steady bad URL on the last backend recalls no one") {
    Court court(2);
    court.serve(0, "xxxxx");
    court.after();
    for (int i = 0; i < 40; ++i) court.serve(1, "..x");
    court.serve(1, "xxxxxx");
    CHECK(court.after() == "E.");
}

TEST_CASE("requests recall a backend at most once a second, and do not lengthen its hold") {
    Court court(2);
    court.serve(0, "xxxxx");
    court.after();
    court.recall(0);
    CHECK(court.after(0s) == "t.");
    court.serve(0, "x");
    CHECK(court.after() == "E.");
    court.recall(0);
    CHECK(court.serve_hold() == 9);
}

TEST_CASE("answers on old connections do not hide that a backend refuses new ones") {
    Court court(2, streaks_only);
    court.adjust = [](Outcome& outcome) { outcome.reused_connection = !outcome.failure; };
    court.serve(0, "c.c.c.c.");
    CHECK(court.after() == "..");
    court.serve(0, "c");
    CHECK(court.after(0s) == "E.");
}

TEST_CASE("a stream that fails late takes back its success") {
    Court court(2, streaks_only);
    court.adjust = [](Outcome& outcome) {
        outcome.is_amendment = outcome.failure.has_value();
        outcome.failures_in_a_row = 100;
    };
    court.serve(0, "..........");
    SUBCASE("and those that end together count as one") {
        court.serve(0, "xxxxxxxxxx");
        CHECK(court.after() == "..");
    }
    SUBCASE("and a backend that cuts every stream has a streak") {
        for (int i = 0; i < 5; ++i) {
            CHECK(court.after(2s) == "..");
            court.serve(0, ".x");
        }
        CHECK(court.after() == "E.");
    }
}

TEST_CASE("tied requests") {
    Court court(2);
    RequestTraits asked;
    court.adjust = [&](Outcome& outcome) {
        outcome.tie = Tie::session;
        outcome.request = asked;
    };
    for (const std::uint32_t client : {1U, 2U, 3U}) {
        asked = {.kind = 2, .url = 2, .client = client};
        court.rounds(10, "..");
    }
    SUBCASE("for a URL that has never worked eject no one, whoever asks") {
        for (const std::uint32_t kind : {2U, 3U}) {
            for (asked = {.kind = kind, .url = 3, .client = 1}; asked.client < 100; ++asked.client)
                court.serve(0, "x");
        }
        CHECK(court.after() == "..");
    }
    SUBCASE("of one client eject no one, until the backend has passed nothing for long") {
        court.serve(0, std::string(100, 'x'));
        CHECK(court.after(10s) == "..");
        court.serve(0, "xxxxx");
        CHECK(court.after() == "E.");
    }
    SUBCASE("of two clients, for a URL that works elsewhere, do") {
        court.serve(0, "xxx");
        asked.client = 1;
        court.serve(0, "xxxx");
        CHECK(court.after(0s) == "?.");
        SUBCASE("if nothing passes meanwhile") {
            CHECK(court.after() == "E.");
        }
        SUBCASE("unless the backend passes one under review") {
            court.serve(0, ".");
            CHECK(court.after() == "..");
        }
    }
    SUBCASE("for many URLs do") {
        for (asked = {.kind = 3, .url = 3, .client = 1}; asked.url < 12; ++asked.url, ++asked.client)
            court.serve(0, "x");
        CHECK(court.after() == "E.");
    }
}

TEST_CASE("silence") {
    Court court(3);
    Duration silence = 300ms;
    court.adjust = [&](Outcome& outcome) {
        outcome.request = {.kind = 2, .is_grpc = true};
        if (outcome.failure) outcome.silence = silence;
    };
    SUBCASE("counts where the peers answer well within it") {
        court.rounds(6, "x..");
        CHECK(court.after() == "E..");
    }
    SUBCASE("also where two backends hang") {
        court.rounds(7, "xx.");
        CHECK(court.after() == "EE.");
    }
    SUBCASE("does not where they are slow") {
        court.rounds(20, "xss");
        CHECK(court.after() == "...");
    }
    SUBCASE("counts beside standbys once a backend has never answered for long") {
        court.adjust = [&](Outcome& outcome) {
            outcome.request = {.kind = 2, .is_grpc = true};
            outcome.tie = Tie::sole;
            outcome.silence = silence;
        };
        court.serve(0, std::string(50, 'x'));
        CHECK(court.after(10s) == "...");
        court.serve(0, "xxxxx");
        CHECK(court.after() == "E..");
    }
    SUBCASE("does not if it is tiny") {
        silence = 20ms;
        court.rounds(20, "x..");
        CHECK(court.after() == "...");
    }
    SUBCASE("nor if the peers' silences come a moment later") {
        court.rounds(5, "...");
        court.serve(0, "xxxxx");
        CHECK(court.after(0s) == "?..");
        court.rounds(1, " xx");
        CHECK(court.after() == "...");
    }
}

TEST_CASE("a reload can shorten a hold, or end it") {
    Court court(2, "eject_for = '1h'");
    court.serve(0, "xxxxx");
    court.after();
    court.configure("eject_for = '5s', max_eject_for = '5s'");
    CHECK(court.serve_hold() == 5);
    court.configure("enabled = false");
    CHECK(court.after() == "..");
}

}  // namespace
}  // namespace evenkeel::health
