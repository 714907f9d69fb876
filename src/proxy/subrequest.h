#pragma once

#include "evenkeel/access/entry.h"
#include "evenkeel/event/timer.h"
#include "owned_request.h"
#include "route_match.h"

namespace evenkeel::proxy {

struct Downstream;

/// A request of our own, without a body, on a client's behalf. To its exchange it is the client, so it is
/// balanced, retried and counted against backends like any other. The response is gathered whole.
class Subrequest final : http::ClientStream, event::Task {
public:
    static constexpr std::size_t largest_body = 1 << 20;

    struct Response {
        int status = 0;
        std::span<const http::Field> fields = {};
        std::string_view body = {};
        std::string_view proxy_error = {};  ///< If no backend has given a whole response.
    };

    /// `on_done` comes from the loop.
    Subrequest(event::Loop& loop, const http::ClientStream& parent, event::Callback on_done);

    void start(Downstream& downstream, const route::Variables& request, const RouteTarget& target);
    /// `on_done` will not come.
    void cancel();

    const Response& response() const { return response_; }
    void copy_tries_to(access::Entry& entry) const;

private:
    void attach(http::ClientEvents& events) override { events_ = &events; }
    void send_interim(const http::ResponseHead& /*head*/) override {}
    void send_head(const http::ResponseHead& head) override;
    void send_body(std::string_view data) override;
    void send_end(http::Trailers /*trailers*/) override { has_ended_ = true; }
    void reply(const http::Reply& reply) override;
    void release() override;

    bool is_congested() const override { return body_.size() > largest_body; }
    Duration output_stall() const override { return Duration::max(); }
    void pause() override {}
    void resume() override {}
    net::Connection* bare_output() override { return nullptr; }
    const net::Connection& connection() const override { return parent_.connection(); }
    bool can_upgrade() const override { return false; }
    bool is_first_on_connection() const override { return parent_.is_first_on_connection(); }
    std::string_view version() const override { return parent_.version(); }

    void on_timeout() { loop_.defer(*this); }
    void run_task() override;

    event::Loop& loop_;
    const http::ClientStream& parent_;
    event::Callback on_done_;
    http::ClientEvents* events_ = nullptr;
    event::Timer timer_;  ///< For the body.
    Duration body_timeout_{};
    std::optional<OwnedHead> head_;
    std::string body_;
    bool has_ended_ = false;
    Response response_;
    access::Entry log_entry_;
};

}  // namespace evenkeel::proxy
