#include "../../../src/proxy/response_filters.h"

#include <doctest/doctest.h>

#include <ostream>

#include "evenkeel/config/route.h"
#include "evenkeel/config/upstream.h"
#include "evenkeel/net/connection.h"
#include "evenkeel/upstream/backend.h"

namespace evenkeel::proxy {
namespace {

/// Writes down what the client would get.
struct Client final : http::ClientStream, net::Connection::Handler {
    void send_head(const http::ResponseHead& head) override { note_head(head.status, head.fields); }
    void send_body(std::string_view data) override { got += data; }
    void send_end(http::Trailers /*trailers*/) override { got += "."; }
    void reply(const http::Reply& reply) override {
        note_head(reply.status, reply.fields);
        got += reply.body;
    }
    net::Connection* bare_output() override { return &socket; }

    void note_head(int status, std::span<const http::Field> fields) {
        got += std::to_string(status) + " ";
        for (const http::Field& field : fields)
            got.append(field.name).append("=").append(field.value).append(" ");
    }

    bool is_congested() const override { return false; }
    Duration output_stall() const override { return {}; }
    void pause() override {}
    void resume() override {}
    void attach(http::ClientEvents& /*events*/) override {}
    void send_interim(const http::ResponseHead& /*head*/) override {}
    const net::Connection& connection() const override { return socket; }
    bool can_upgrade() const override { return false; }
    bool is_first_on_connection() const override { return true; }
    std::string_view version() const override { return "HTTP/1.1"; }
    void release() override {}
    std::size_t on_data(std::string_view input) override { return input.size(); }
    void on_eof() override {}
    void on_error(const net::Fault& /*fault*/) override {}

    event::Loop loop;
    net::Connection socket{loop, *this};
    std::string got;
};

/// Changes the body, as compression would.
struct Doubler final : ResponseFilter {
    void send_body(std::string_view data) override {
        ResponseFilter::send_body(std::string(data).append(data));
    }
    bool needs_body() const override { return true; }
};

/// Replaces our own errors, as an error page would.
struct Apology final : ResponseFilter {
    void reply(const http::Reply& reply) override {
        ResponseFilter::reply({reply.status, "sorry", reply.proxy_error});
    }
};

struct Chain {
    Chain() {
        client.accounting.entry = &entry;
        route.response_headers = {{{"X-New", "1"}}, {"X-Old"}};
    }

    void begin(const config::Route* matched) { filters.begin(client, {}, matched, IpAddress()); }

    std::string respond() {
        http::ResponseHead head;
        head.status = 200;
        head.fields = {{"X-Old", "0"}};
        filters.send_head(head, backend);
        filters.send_body("ab");
        filters.send_end({});
        return std::exchange(client.got, {});
    }

    Client client;
    access::Entry entry;
    config::Route route;
    upstream::Backend backend{config::Upstream(), "a", SocketAddress(*IpAddress::parse("192.0.2.1"), 80), 1};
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
