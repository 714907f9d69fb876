#pragma once

#include "evenkeel/event/timer.h"
#include "evenkeel/http/http2_session.h"
#include "evenkeel/http/server.h"
#include "evenkeel/http/stream_history.h"

namespace evenkeel::http {

/// A client's HTTP/2 connection. A subclass says what is done with its streams.
class Http2Server : public Server, Http2Session {
public:
    void start(net::Transport transport);

    /// Sends GOAWAY, and closes when the streams that the client had begun are over.
    void drain();
    void cut();

    using Http2Session::loop;

protected:
    explicit Http2Server(event::Loop& loop);
    ~Http2Server() = default;

    /// The client has broken the protocol, which ends its connection.
    virtual void on_misbehaviour(std::string_view problem) = 0;

private:
    class Stream;

    enum class Drain : std::uint8_t { no, announced, final };

    Http2Channel* on_new_stream(std::uint32_t id) override;
    Outcome on_stream_frame(const http2::Frame& frame, bool is_open) override;
    void on_ping_answered() override;
    void on_violation(std::string_view problem) override { on_misbehaviour(problem); }
    void on_finished() override;
    std::size_t max_header_bytes() const override { return limits().max_header_bytes; }

    std::size_t on_data(std::string_view input) override;
    void on_eof() override;
    void on_error(const net::Fault& /*fault*/) override { close(); }
    void on_drained() override;

    void note_wasted_stream();
    void check_deadlines();
    void close();

    List<Http2Channel> uploading_;  ///< Closed, but still passing their request on.
    StreamHistory history_;
    event::Timer timer_;
    Duration idle_since_{};
    Duration deadline_{};  ///< Of a step of draining, or of lingering.
    Duration resets_spent_until_{};
    Drain drain_ = Drain::no;
    bool has_spoken_ = false;
    bool must_drain_ = false;
    bool is_closed_ = false;
};

}  // namespace evenkeel::http
