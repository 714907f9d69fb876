#pragma once

#include <cstdint>

#include "evenkeel/event/timer.h"
#include "evenkeel/http/connection_pool.h"
#include "evenkeel/net/connection.h"
#include "http1/body.h"

namespace evenkeel::http {

/// An HTTP/1 connection to a backend: one stream after another. It owns itself until `discard`.
class BackendConnection final : public Link<BackendConnection>,
                                public event::Disposable,
                                BackendStream,
                                net::Connection::Handler {
public:
    BackendConnection(event::Loop& loop, const net::Destination& destination);

    BackendStream& open_stream(BackendEvents& events, std::size_t max_header_bytes);
    void discard() override;
    Duration idle_since() const { return idle_since_; }

private:
    /// What is known of the current request and its response.
    struct Current {
        bool is_head = false;
        bool is_connect = false;
        bool offers_upgrade = false;
        bool has_body = false;
        bool is_chunked = false;
        bool is_tunnel = false;
        bool request_ended = false;
        bool was_never_received = false;  ///< The backend had closed before any of the request arrived.
        bool has_received = false;
        bool has_head = false;
        bool response_ended = false;
        bool keep_alive = false;
    };

    void send_head(const RequestHead& head) override;
    void send_body(std::string_view data) override;
    void send_end(Trailers trailers) override;
    void release_to(ConnectionPool& pool, Duration keep_for) override;
    net::Connection* bare_output() override { return current_.is_chunked ? nullptr : &connection_; }
    bool is_connected() const override { return connection_.has_connected(); }
    bool has_sent() const override {
        return connection_.bytes_sent() != sent_before_stream_ && !current_.was_never_received;
    }
    bool has_output() const override { return connection_.has_output(); }
    bool is_still_delivering(Duration stall_limit) const override {
        return connection_.is_still_delivering(stall_limit);
    }
    bool is_congested() const override { return connection_.is_congested(); }
    Duration output_stall() const override { return connection_.output_stall(); }
    void pause() override { connection_.pause(); }
    void resume() override { connection_.resume(); }

    std::size_t on_data(std::string_view input) override;
    void on_eof() override;
    void on_error(const net::Fault& fault) override;
    void on_connected() override;
    void on_drained() override;
    net::Connection::SpliceTarget splice_target() override;
    void on_spliced(std::size_t count) override;

    std::size_t read_head(std::string_view input);
    std::size_t read_body(std::string_view input);
    void end_response(Trailers trailers, bool has_surplus);
    void fail(const BackendFault& fault);

    net::Connection connection_;
    event::Timer idle_timer_;
    BackendEvents* events_ = nullptr;
    std::size_t max_header_bytes_ = 0;
    std::uint64_t sent_before_stream_ = 0;
    Duration idle_since_{};
    http1::BodyParser body_parser_;
    http1::HeadParser head_parser_;
    Current current_;
};

}  // namespace evenkeel::http
