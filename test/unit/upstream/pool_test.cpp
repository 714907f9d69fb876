#include "pool_fixture.h"

namespace evenkeel::upstream {
namespace {

using State = health::Circuit::State;

TEST_CASE_FIXTURE(PoolFixture, "requests go only to backends that are up, ready and not ejected") {
    configure("'@1', '@2', '@3', '@4'");
    backend(1).is_up = false;
    backend(2).state = OperatorState::draining;
    backend(3).circuit = State::open;
    SUBCASE("before the worker has been told") {}
    SUBCASE("afterwards") {
        pool->refresh();
    }
    CHECK(spread(3) == "444");
}

TEST_CASE_FIXTURE(PoolFixture, "a request tries primaries, then backups, then ejected backends, each once") {
    configure("'@1', {address = '@2', backup = true}, '@3', '@4'", "retry.attempts = 9");
    backend(1).circuit = State::open;
    backend(4).is_up = false;
    pool->refresh();
    Request request(*this);
    CHECK(request.select() == 3);
    CHECK(request.select() == 2);
    CHECK(request.select(Budget::exempt, Recall::not_worth_it) == 0);
    CHECK(request.select() == 1);
    CHECK(request.select() == 0);
    CHECK(request.port() == 1);
}

TEST_CASE_FIXTURE(PoolFixture, "the last attempt passes over a backend that has just refused") {
    configure("'@1', '@2', '@3', '@4'", "balance = 'first'\nretry.attempts = 2");
    backend(2).last_connect_failed = true;
    Request request(*this);
    CHECK(request.select() == 1);
    CHECK(request.select() == 3);
    CHECK(request.select() == 0);
}

TEST_CASE_FIXTURE(PoolFixture, "a backend on trial has one request at a time, unless it is the only one") {
    configure("'@1', '@2'");
    backend(1).circuit = State::half_open;
    Request trial(*this);
    CHECK(trial.select() == 1);
    CHECK(trial.lease.is_trial());
    CHECK(spread(3) == "222");
    backend(2).is_up = false;
    pool->refresh();
    CHECK(spread(1) == "1");
}

TEST_CASE_FIXTURE(PoolFixture, "a pending ejection diverts requests, but not to a backup") {
    configure("'@1', '@2', {address = '@3', backup = true}");
    backend(1).is_paused = true;
    CHECK(spread(3) == "222");
    backend(2).is_paused = true;
    CHECK(spread(4).find('3') == std::string::npos);
}

TEST_CASE_FIXTURE(PoolFixture, "a cookie keeps its backend through a drain, but not once that is disabled") {
    configure("'@1', '@2'", "sticky_cookie = 'lb'");
    const Affinity cookie{.identity = backend(2).identity};
    backend(2).state = OperatorState::draining;
    pool->refresh();
    CHECK(spread(2, cookie) == "22");
    backend(2).state = OperatorState::disabled;
    CHECK(spread(2, cookie) == "11");
}

TEST_CASE_FIXTURE(PoolFixture, "a request with a key can still be retried after a reload has left hash") {
    configure("'@1', '@2'", "balance = 'hash'");
    Request request(*this, {.key = 1});
    const int first = request.select();
    configure("'@1', '@2'");
    CHECK(request.select() == 3 - first);
}

TEST_CASE_FIXTURE(PoolFixture, "retries of sent requests stop when the budget is spent, and others go on") {
    configure("'@1', '@2'", "retry.budget_percent = 10");
    int retried = 0;
    for (int i = 0; i < 100; ++i) {
        Request request(*this);
        request.select();
        retried += request.select(Budget::charged) != 0 ? 1 : 0;
    }
    CHECK(retried == 10 + 10);  // The share, and the allowance of one second.
    CHECK(backend(1).in_flight + backend(2).in_flight == 0);
    Request unsent(*this);
    unsent.select();
    CHECK(unsent.select() != 0);
}

TEST_CASE_FIXTURE(PoolFixture, "the queue") {
    configure("{address = '@1', max_connections = 1}", "max_queued = 2\nqueue_timeout = '1s'");
    Request served(*this);
    REQUIRE(served.select() == 1);
    Request first(*this);
    Request second(*this);
    for (Request* request : {&first, &second}) {
        REQUIRE(request->select() == 0);
        REQUIRE(request->selector.shortage() == Shortage::no_room);
        REQUIRE(request->wait());
    }
    SUBCASE("serves the longest waiting first, and lets no new request pass") {
        served.lease.end();
        CHECK(spread(1) == "0");
        pass(1ms);
        CHECK(first.events == "dequeued");
        CHECK(first.port() == 1);
        CHECK(second.events.empty());
    }
    SUBCASE("has a limit") {
        Request third(*this);
        third.select();
        CHECK_FALSE(third.wait());
    }
    SUBCASE("spends no slot on a client that has left") {
        first.has_left = true;
        served.lease.end();
        pass(1ms);
        CHECK(first.events == "rejected");
        CHECK(second.port() == 1);
    }
    SUBCASE("gives up after queue_timeout") {
        pass(900ms);
        CHECK(first.events.empty());
        pass(200ms);
        CHECK(first.events == "rejected");
    }
}

TEST_CASE_FIXTURE(PoolFixture,
                  "a removed backend's requests are revoked after drain_timeout, unless it is put back") {
    configure("'@1', '@2'");
    Request request(*this);
    REQUIRE(request.select() == 1);
    configure("'@2'");
    CHECK_FALSE(request.lease.is_current());
    pass(drain_timeout - 100ms);
    CHECK(request.events.empty());
    SUBCASE("left out") {
        pass(200ms);
        CHECK(request.events == "revoked");
    }
    SUBCASE("put back") {
        configure("'@1', '@2'");
        pass(200ms);
        CHECK(request.events.empty());
    }
}

TEST_CASE_FIXTURE(PoolFixture, "requests on a hung backend are told only if another backend is eligible") {
    configure("'@1', '@2'");
    Request request(*this);
    REQUIRE(request.select() == 1);
    backend(1).is_up = backend(2).is_up = false;
    backend(1).is_hung = true;
    pool->refresh();
    CHECK(request.events.empty());
    backend(2).is_up = true;
    pool->refresh();
    CHECK(request.events == "hung");
}

}  // namespace
}  // namespace evenkeel::upstream
