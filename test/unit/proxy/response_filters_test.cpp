#include "../../../src/proxy/response_filters.h"

#include <doctest/doctest.h>

#include <ostream>

#include "evenkeel/config/route.h"
#include "evenkeel/config/upstream.h"
#include "evenkeel/upstream/backend.h"
#include "fake_client.h"

namespace evenkeel::proxy {
namespace {

/// Changes the body, as compression would.
struct Doubler final : ResponseFilter {
    void send_body(std::string_view data) override {
        ResponseFilter::send_body(std::string(data).append(data));
    }
    bool needs_body() const override { return true; }
};

/// Replaces our own errors and the backend's responses, as an error page would.
struct Apology final : ResponseFilter {
    void edit_reply(http::Reply& reply) override { reply.body = "sorry"; }

    void send_head(http::ResponseHead& head, const upstream::Backend& source) override {
        head.status = 503;
        ResponseFilter::send_head(head, source);
        ResponseFilter::send_body("sorry");
    }
    void send_body(std::string_view /*data*/) override {}
    bool needs_body() const override { return true; }
};

struct Chain {
    Chain() {
        client.accounting.entry = &entry;
        route.response_headers = {{{"X-New", "1"}}, {"X-Old"}};
    }

    void begin(const config::Route* matched) {
        filters.begin(client,
                      {config::Listener(), {.head = {}, .client = IpAddress(), .route = matched}, scheduler});
    }

    std::string respond() {
        http::ResponseHead head;
        head.status = 200;
        head.fields = {{"X-Old", "0"}};
        filters.send_head(head, backend);
        filters.send_body("ab");
        filters.send_end({});
        return std::exchange(client.got, {});
    }

    event::Loop loop;
    compress::Scheduler scheduler{loop};
    FakeClient client{loop};
    access::Entry entry;
    config::Route route;
    upstream::Backend backend{config::Upstream(),
                              {.address = HostPort{"a", 80}},
                              SocketAddress(*IpAddress::parse("192.0.2.1"), 80),
                              1};
    ResponseFilters filters;
};

TEST_CASE_FIXTURE(Chain, "a response without filters passes unchanged, and may be spliced") {
    begin(nullptr);
    CHECK(respond() == "200 X-Old=0 ab.");
    CHECK(filters.splice_target() == &client.socket);
    filters.note_spliced(5);
    CHECK(entry.bytes_out == 7);
}

TEST_CASE_FIXTURE(Chain, "a filter of heads keeps the splice") {
    begin(&route);
    CHECK(respond() == "200 X-New=1 ab.");
    CHECK(filters.splice_target() == &client.socket);
}

TEST_CASE_FIXTURE(
    Chain, "a filter of bodies ends the splice for that response alone, and the log counts its output") {
    Doubler doubler;
    begin(&route);
    filters.add(doubler);
    CHECK(respond() == "200 X-New=1 abab.");
    CHECK(entry.bytes_out == 4);
    CHECK(filters.splice_target() == nullptr);

    filters.end();
    begin(nullptr);
    CHECK(respond() == "200 X-Old=0 ab.");
    CHECK(filters.splice_target() == &client.socket);
}

TEST_CASE_FIXTURE(Chain, "a filter can replace the backend's response") {
    Apology apology;
    begin(nullptr);
    filters.add(apology);
    CHECK(respond() == "503 X-Old=0 sorry.");
}

TEST_CASE_FIXTURE(Chain, "our own responses pass the filters too") {
    begin(&route);
    SUBCASE("a route's answer gets the route's headers") {
        filters.reply({200, "hello"});
        CHECK(client.got == "200 X-New=1 hello");
    }
    SUBCASE("an error does not, and can be replaced") {
        Apology apology;
        filters.add(apology);
        filters.reply({502, "Bad Gateway", "connection_refused"});
        CHECK(client.got == "502 sorry");
    }
}

}  // namespace
}  // namespace evenkeel::proxy
