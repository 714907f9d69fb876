#pragma once

#include <string>

#include "evenkeel/http/stream.h"
#include "evenkeel/net/connection.h"

namespace evenkeel::proxy {

/// Writes down what the client would get.
struct FakeClient final : http::ClientStream, net::Connection::Handler {
    explicit FakeClient(event::Loop& loop) : socket(loop, *this) {}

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

    net::Connection socket;
    std::string got;
};

}  // namespace evenkeel::proxy
