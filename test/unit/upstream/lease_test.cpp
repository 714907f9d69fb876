#include <cerrno>

#include "pool_fixture.h"

namespace evenkeel::upstream {
namespace {

using health::Failure;

struct Leased : PoolFixture {
    Leased() {
        configure("'@1', '@2'");
        REQUIRE(request.emplace(*this).select() == 1);
    }

    Lease& lease() { return request->lease; }

    /// What the health thread has been told once the batch is due.
    std::string reported() {
        pass(100ms);
        std::string all;
        for (const Report& report : reports) {
            const health::Outcome& outcome = report.outcome;
            all += outcome.is_amendment ? "[amended: " : "[";
            all += (outcome.failure ? outcome.cause : "ok") + "]";
        }
        return all;
    }

    std::optional<Request> request;
};

TEST_CASE_FIXTURE(Leased, "a lease is in flight until it ends, and is counted under its status") {
    CHECK(backend(1).in_flight == 1);
    lease().note_response(200, 1ms);
    lease().end();
    CHECK(backend(1).in_flight == 0);
    CHECK(backend(1).total_requests() == 1);
    CHECK(reported().empty());
}

TEST_CASE_FIXTURE(Leased, "a lease reports one success and one failure at most") {
    SUBCASE("a failure stands") {
        lease().fail(Failure::status, "500");
        lease().fail(Failure::reset, "reset");
        lease().succeed();
        CHECK(reported() == "[500]");
        CHECK(backend(1).total_failures() == 1);
    }
    SUBCASE("a failure amends a success") {
        lease().succeed_so_far();
        lease().succeed();
        lease().fail(Failure::reset, "reset");
        CHECK(reported() == "[ok][amended: reset]");
    }
    SUBCASE("an excused lease reports neither") {
        lease().excuse();
        lease().fail(Failure::reset, "reset");
        lease().succeed();
        CHECK(reported().empty());
    }
}

TEST_CASE_FIXTURE(Leased, "a stream counts as a success after a second") {
    lease().succeed_unless_it_soon_fails();
    pass(800ms);
    CHECK(reported().empty());
    pass(200ms);
    CHECK(reported() == "[ok]");
}

TEST_CASE_FIXTURE(Leased, "failures are reported at once, and successes in a batch") {
    lease().succeed();
    pass(10ms);
    CHECK(reports.empty());
    lease().fail(Failure::reset, "reset");
    pass(1ms);
    CHECK(reports.size() == 2);
}

TEST_CASE_FIXTURE(Leased, "a suspected silence is left to the health thread to count") {
    lease().suspect_silence(Failure::timeout, "quiet", 1s, false);
    CHECK(reported() == "[quiet]");
    CHECK(reports.at(0).kind == Report::Kind::suspicion);
    CHECK(backend(1).total_failures() == 0);
}

TEST_CASE_FIXTURE(Leased, "running out of descriptors is not the backend's failure") {
    lease().fail_to_connect({EMFILE});
    CHECK(backend(1).total_failures() == 0);
    lease().fail_to_connect({ECONNREFUSED});
    CHECK(backend(1).total_failures() == 1);
}

TEST_CASE_FIXTURE(Leased, "one request can hold two leases, each with its own backend and outcome") {
    Lease second(loop, request->selector, *request);
    REQUIRE(request->selector.select(second));
    CHECK(backend(1).in_flight == 1);
    CHECK(backend(2).in_flight == 1);
    second.succeed();
    lease().end();
    CHECK(reported() == "[ok]");
    CHECK(reports.at(0).backend == &backend(2));
    CHECK(backend(1).in_flight == 0);
    CHECK(backend(2).in_flight == 1);
}

}  // namespace
}  // namespace evenkeel::upstream
