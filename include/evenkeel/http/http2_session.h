#pragma once

#include <cstdint>
#include <memory>
#include <optional>
#include <vector>

#include "evenkeel/http/hpack.h"
#include "evenkeel/http/http2_frame.h"
#include "evenkeel/net/connection.h"

namespace evenkeel::http {

class Http2Channel;

/// A channel's place in the line for the connection's output.
struct Http2Turn : Link<Http2Turn> {};

/// What HTTP/2 connections have in common in both roles (RFC 9113).
///
/// Input goes through the `FrameReader`. The session acts on the frames that concern the connection, and
/// passes the rest to each stream's `Http2Channel`, with heads decoded into a `FieldBlock`. Channels queue
/// what they have to send, and take turns to write it at the end of the loop's turn, while the connection has
/// room.
class Http2Session : protected net::Connection::Handler, event::Task {
public:
    static constexpr std::uint32_t most_client_streams = 128;

    event::Loop& loop() const { return connection_.loop(); }

protected:
    enum class Role : std::uint8_t { server, client };
    using Outcome = std::optional<http2::Violation>;

    /// A client that `awaits_settings` sends no request before the peer's SETTINGS.
    Http2Session(event::Loop& loop, Role role, bool awaits_settings = false);
    ~Http2Session();

    /// A server's. The ID is above all earlier ones, and within the limits.
    virtual Http2Channel* on_new_stream(std::uint32_t /*id*/) { return nullptr; }
    /// HEADERS, DATA or RST_STREAM has come, and is about to be acted on. A violation ends the connection.
    virtual Outcome on_stream_frame(const http2::Frame& frame, bool is_open) = 0;
    virtual void on_goaway(std::uint32_t /*last_accepted*/, http2::Error /*error*/) {}
    virtual void on_settings() {}
    virtual void on_ping_answered() {}
    /// The peer has broken the protocol, and is being told so.
    virtual void on_violation(std::string_view problem) = 0;
    /// Nothing more will be read or written, beyond the output that the connection holds.
    virtual void on_finished() = 0;
    virtual std::size_t max_header_bytes() const = 0;

    std::size_t on_data(std::string_view input) override;
    void on_drained() override;

    void announce_settings();
    void send_soon() { loop().defer(*this); }
    /// Gives the channels their turns, as far as the connection has room.
    void gather_output();
    void ping();
    void send_reset(std::uint32_t stream, http2::Error error);
    /// Sends a GOAWAY that still lets every stream begin.
    void announce_shutdown();
    /// Sends GOAWAY, and finishes when the streams that have begun are over.
    void go_away();
    /// Sends GOAWAY, and finishes at the end of the turn.
    void terminate(http2::Violation reason);
    /// Ends every stream as if the peer had reset it.
    void abandon_streams();

    bool is_finished() const { return is_finished_; }
    bool may_open_stream() const;
    /// Since when a head has been arriving, if one is.
    std::optional<Duration> head_began() const { return head_began_; }
    std::int64_t send_window() const { return send_window_; }
    std::uint32_t peer_max_streams() const { return peer_max_streams_; }
    /// UINT32_MAX if it has announced none.
    std::uint32_t peer_max_head() const { return peer_max_head_; }

    net::Connection connection_;
    List<Http2Channel> channels_;
    std::uint32_t paused_streams_ = 0;

private:
    friend class Http2Channel;

    /// The most that one stream can make us hold beyond its 64 KiB of output. It is also the most that a
    /// stream carries per round trip.
    static constexpr std::uint32_t stream_window = 256 << 10;

    struct OpenStream {
        std::uint32_t id;
        Http2Channel* channel;
    };

    void run_task() override;

    Outcome receive(const http2::Frame& frame);
    Outcome receive_on_stream(const http2::Frame& frame);
    Outcome begin_head(const http2::Frame& frame);
    Outcome continue_head(const http2::Frame& frame);
    Outcome receive_settings(const http2::Frame& frame);
    Outcome apply_setting(http2::Setting setting, std::uint32_t value);
    Outcome receive_window_update(const http2::Frame& frame);
    void receive_goaway(const http2::Frame& frame);
    void credit_connection(std::size_t size);

    Buffer& begin_control_frame(http2::Type type, std::uint8_t flags, std::uint32_t stream, std::size_t size);
    void send_window_update(std::uint32_t stream, std::uint32_t increment);
    void send_goaway(std::uint32_t last_stream, http2::Error error, std::string_view problem = {});
    Http2Turn* next_turn();

    Http2Channel* find(std::uint32_t id) const;
    bool is_idle(std::uint32_t id) const { return id > last_stream_ || id % 2 == 0; }
    std::uint32_t open(Http2Channel& channel);
    void forget(std::uint32_t id);

    http2::FrameReader reader_;
    hpack::Decoder decoder_;
    hpack::Encoder encoder_;
    std::unique_ptr<FieldBlock> block_;  ///< While a head is arriving.
    std::optional<Duration> head_began_;
    std::optional<http2::Violation> termination_;
    std::vector<OpenStream> open_streams_;  ///< In order of ID.

    // The lines in which channels wait. Heads and resets go before bodies.
    List<Http2Turn> to_open_;
    List<Http2Turn> with_heads_;
    List<Http2Turn> with_bodies_;
    List<Http2Turn> without_window_;  ///< Held back by the connection's window.

    std::int64_t send_window_ = http2::default_window;
    std::uint32_t uncredited_ = 0;
    std::uint32_t last_stream_ = 0;  ///< The client's latest. Servers open none.
    std::uint32_t last_accepted_ = 0;
    std::uint32_t peer_window_ = http2::default_window;  ///< Of a new stream.
    std::uint32_t peer_max_streams_;
    std::uint32_t peer_max_head_ = UINT32_MAX;
    std::uint32_t unsent_control_frames_ = 0;
    Role role_;
    bool head_ends_stream_ = false;
    bool has_peer_settings_ = false;
    bool are_settings_acknowledged_ = false;
    bool has_sent_goaway_ = false;
    bool has_received_goaway_ = false;
    bool is_finished_ = false;
};

}  // namespace evenkeel::http
