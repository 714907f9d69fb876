#include "../../../src/proxy/attempt.h"

#include <netinet/in.h>
#include <sys/socket.h>

#include "../upstream/pool_fixture.h"
#include "fake_client.h"

namespace evenkeel::proxy {
namespace {

/// A backend that says nothing until it is told to.
class Origin {
public:
    Origin() {
        sockaddr_in address{
            .sin_family = AF_INET, .sin_port = 0, .sin_addr = {htonl(INADDR_LOOPBACK)}, .sin_zero = {}};
        socklen_t size = sizeof address;
        REQUIRE(::bind(listener_.get(), reinterpret_cast<sockaddr*>(&address), size) == 0);
        REQUIRE(::listen(listener_.get(), 1) == 0);
        REQUIRE(::getsockname(listener_.get(), reinterpret_cast<sockaddr*>(&address), &size) == 0);
        name = "127.0.0.1:" + std::to_string(ntohs(address.sin_port));
    }

    void respond(std::string_view response) {
        connection_ = Fd(::accept(listener_.get(), nullptr, nullptr));
        REQUIRE(::send(connection_.get(), response.data(), response.size(), 0) > 0);
    }

    std::string name;

private:
    Fd listener_{::socket(AF_INET, SOCK_STREAM, 0)};
    Fd connection_;
};

/// One request with an attempt at each of two backends.
struct TwoAttempts : upstream::PoolFixture, Attempt::Owner {
    TwoAttempts() {
        configure("'" + slow.name + "', '" + fast.name + "'", "balance = 'first'");
        listener.max_header_bytes = 4096;
        listener.tunnel_timeout = 1h;
        client.accounting.entry = &entry;
        context.listener = &listener;
        context.peer = &peer;
        context.client = &client;
        constexpr std::string_view request = "GET / HTTP/1.1\r\nHost: a\r\n\r\n";
        http::RequestHead head;
        http1::HeadParser().parse(request, request.size(), head);
        context.request.assign(head, peer, {}, false);
        context.selector.begin(pool, {}, {});
        start(first);
        start(second);
    }

    void start(Attempt& attempt) {
        REQUIRE(context.selector.select(attempt.lease()));
        REQUIRE(attempt.start(Attempt::Reuse::allowed));
        while (!attempt.stream().has_sent()) pass(1us);
    }

    void await_response() {
        while (!events.ends_with("end")) pass(1us);
    }

    std::string name_of(const Attempt& attempt) const { return &attempt == &first ? "first" : "second"; }

    void on_response_head(Attempt& attempt, const http::ResponseHead& /*head*/) override {
        (&attempt == &first ? second : first).finish();
        context.state.progress.response = Progress::Response::streaming;
        attempt.accept_response();
    }
    void on_response_body(Attempt& attempt, std::string_view data) override {
        events += name_of(attempt).append(" says ").append(data);
    }
    void on_response_end(Attempt& attempt, http::Trailers /*trailers*/) override {
        events += ", end";
        attempt.finish();
    }
    void on_error(Attempt& attempt, AttemptError error, const http::BackendFault& /*fault*/) override {
        REQUIRE(error == AttemptError::malformed);
        events += name_of(attempt) + " fails, ";
        attempt.finish();
    }
    void on_backend_drained(Attempt& /*attempt*/) override {}
    void on_interim(Attempt& /*attempt*/, const http::ResponseHead& /*head*/) override {}
    net::Connection* splice_target(Attempt& /*attempt*/) override { return nullptr; }
    void on_response_spliced(Attempt& /*attempt*/, std::size_t /*count*/) override {}

    std::string outcomes() {
        pass(100ms);
        std::string all;
        for (const upstream::Report& report : reports)
            all += (report.backend->name == slow.name ? "[slow " : "[fast ") +
                   std::string(report.outcome.failure ? "failed]" : "passed]");
        return all;
    }

    static constexpr std::string_view hello = "HTTP/1.1 200 OK\r\nContent-Length: 2\r\n\r\nhi";

    Origin slow;
    Origin fast;
    config::Listener listener;
    IpAddress peer;
    access::Entry entry;
    FakeClient client{loop};
    RequestContext context;
    Attempt first{loop, context, *this};
    Attempt second{loop, context, *this};
    std::string events;
};

TEST_CASE_FIXTURE(TwoAttempts, "either of two attempts can win, and the loser is not blamed") {
    SUBCASE("the later") {
        fast.respond(hello);
        await_response();
        CHECK(events == "second says hi, end");
        CHECK(outcomes() == "[fast passed]");
        CHECK(entry.backend == fast.name);
    }
    SUBCASE("the earlier") {
        slow.respond(hello);
        await_response();
        CHECK(events == "first says hi, end");
        CHECK(outcomes() == "[slow passed]");
        CHECK(entry.backend == slow.name);
    }
    CHECK(entry.tries == 2);
}

TEST_CASE_FIXTURE(TwoAttempts, "one attempt can fail, and be blamed, while the other goes on") {
    slow.respond("nonsense\r\n\r\n");
    while (events.empty()) pass(1us);
    fast.respond(hello);
    await_response();
    CHECK(events == "first fails, second says hi, end");
    CHECK(outcomes() == "[slow failed][fast passed]");
}

}  // namespace
}  // namespace evenkeel::proxy
