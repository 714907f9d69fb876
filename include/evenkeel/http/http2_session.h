#pragma once

#include <cstdint>
#include <initializer_list>
#include <memory>
#include <vector>

#include "evenkeel/http/field_block.h"
#include "evenkeel/http/session_memory.h"
#include "evenkeel/net/connection.h"

struct nghttp2_session;

namespace evenkeel::http {

class Http2Channel;

/// What HTTP/2 connections have in common in both roles: nghttp2, flow control, and one write a turn.
class Http2Session : protected net::Connection::Handler, event::Task {
public:
    static constexpr std::uint32_t most_client_streams = 128;

    event::Loop& loop() const { return connection_.loop(); }

protected:
    enum class Role : std::uint8_t { server, client };

    /// A client that `awaits_settings` sends no request before the peer's SETTINGS.
    Http2Session(event::Loop& loop, Role role, bool awaits_settings = false);
    ~Http2Session();

    /// Null ignores the stream.
    virtual Http2Channel* on_new_stream(std::int32_t /*id*/) { return nullptr; }
    virtual void on_goaway(std::int32_t /*last_accepted*/, std::uint32_t /*error_code*/) {}
    virtual void on_settings() {}
    /// The peer has sent a head or some of a body.
    virtual void on_message_frame() {}
    virtual void on_ping_answered() {}
    /// The peer has broken the protocol, and is being told so.
    virtual void on_violation(std::string_view problem) = 0;
    /// Nothing more will be read or written, beyond the output that the connection holds.
    virtual void on_finished() = 0;
    virtual std::size_t max_header_bytes() const = 0;

    std::size_t on_data(std::string_view input) override;
    void on_drained() override { send_soon(); }

    void announce_settings();
    void send_soon() { loop().defer(*this); }
    /// Hands the connection what nghttp2 has to send, as far as it has room.
    void gather_output();
    void ping();
    /// Sends GOAWAY, and finishes.
    void terminate(std::uint32_t error_code);
    /// Gives back the memory that a connection without streams does not need.
    void shrink();
    /// Ends every stream as if the peer had reset it.
    void abandon_streams();

    nghttp2_session* session() const { return session_.get(); }
    bool is_finished() const { return is_finished_; }
    /// Since when a head has been arriving, if one is.
    std::optional<Duration> head_began() const { return head_began_; }

    net::Connection connection_;
    List<Http2Channel> channels_;
    std::uint32_t paused_streams_ = 0;

private:
    friend class Http2Channel;
    struct Callbacks;

    void run_task() override;

    SessionMemory memory_;
    std::unique_ptr<nghttp2_session, void (*)(nghttp2_session*)> session_;
    std::unique_ptr<FieldBlock> block_;  ///< While a head is arriving.
    std::vector<Http2Channel*> drained_;
    std::optional<Duration> head_began_;
    Role role_;
    bool is_finished_ = false;
};

}  // namespace evenkeel::http
