#pragma once

#include <cstdint>

#include "evenkeel/event/timer.h"
#include "evenkeel/http/server.h"
#include "evenkeel/net/connection.h"
#include "http1/body.h"

namespace evenkeel::http {

/// A client's HTTP/1 connection: one stream after another. A subclass says what is done with them.
class ServerConnection : public Server, ClientStream, net::Connection::Handler {
public:
    void start(net::Transport transport);

    /// Closes after the request in progress. An idle client gets a moment for one last request, which it
    /// may be sending just now.
    void drain();

    /// Closes now.
    void cut();

protected:
    explicit ServerConnection(event::Loop& loop);
    ~ServerConnection() = default;

    event::Loop& loop() const { return connection_.loop(); }

    /// The client has begun with HTTP/2's preface. This takes the place of `on_closed`.
    virtual void on_http2(net::Transport /*transport*/) {}
    virtual bool takes_http2() const { return false; }

private:
    enum class State : std::uint8_t {
        idle,
        reading_head,
        streaming,
        backed_up,  ///< Between requests, until the client has read earlier responses.
        closing,    ///< Until the output has been written.
        resetting,  ///< The same, before a reset.
        lingering,  ///< Discarding input, which would otherwise cause a reset that destroys the response.
    };

    /// What is known of the current request and its response.
    struct Current {
        std::uint16_t status = 0;
        bool is_head = false;
        bool is_connect = false;
        bool is_http_1_0 = false;
        bool asked_to_close = false;
        bool awaits_continue = false;
        bool request_ended = false;
        bool keeps_upload = false;
        bool has_surplus = false;  ///< More bytes came after the request.
        bool response_ended = false;
        bool keep_alive = false;
        bool is_chunked = false;
        bool ends_at_close = false;
    };

    void attach(ClientEvents& events) override { events_ = &events; }
    void send_interim(const ResponseHead& head) override;
    void keep_upload() override { current_.keeps_upload = true; }
    void send_head(const ResponseHead& head) override;
    void send_body(std::string_view data) override;
    void send_end(Trailers trailers) override;
    net::Connection* bare_output() override { return current_.is_chunked ? nullptr : &connection_; }
    const net::Connection& connection() const override { return connection_; }
    bool can_upgrade() const override { return true; }
    bool is_first_on_connection() const override { return connection_.bytes_sent() == 0; }
    std::string_view version() const override { return current_.is_http_1_0 ? "HTTP/1.0" : "HTTP/1.1"; }
    void reply(const Reply& reply) override;
    void release() override;
    bool is_congested() const override { return connection_.is_congested() && !is_broken_tunnel(); }
    Duration output_stall() const override { return connection_.output_stall(); }
    void pause() override { connection_.pause(); }
    void resume() override;

    std::size_t on_data(std::string_view input) override;
    void on_eof() override;
    void on_error(const net::Fault& fault) override;
    void on_drained() override;
    void on_blocked() override;
    void on_input_held() override;
    net::Connection::SpliceTarget splice_target() override;
    void on_spliced(std::size_t count) override;

    std::size_t read_head(std::string_view input);
    std::size_t read_body(std::string_view input);
    void begin_stream();
    void end_request(Trailers trailers);
    void refuse(int status, std::string_view problem);
    void abandon_stream();
    void count_request();
    void end_head(Buffer& out);
    void await_request();
    void close_after_output(State state);
    void finish_closing();
    bool is_tunnel() const { return state_ == State::streaming && body_parser_.ends_at_close(); }
    bool is_broken_tunnel() const { return connection_.has_failed() && is_tunnel(); }
    void pass_reset_on();
    void on_timeout();
    void close();

    net::Connection connection_;
    event::Timer timer_;
    ClientEvents* events_ = nullptr;
    TimePoint began_;
    http1::BodyParser body_parser_;
    http1::HeadParser head_parser_;
    Current current_;
    State state_ = State::idle;
    bool is_draining_ = false;
    bool input_ended_ = false;
};

}  // namespace evenkeel::http
