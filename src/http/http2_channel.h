#pragma once

#include <initializer_list>

#include "evenkeel/http/http2_session.h"
#include "head_queue.h"

namespace evenkeel::http {

/// One HTTP/2 stream, in either role: its windows, the order of its frames, and what it has yet to send. It
/// owns itself, and is disposed of once it is closed and its user has released it.
class Http2Channel : public Link<Http2Channel>, public Http2Turn, public event::Disposable {
public:
    void queue_body(std::string_view data);
    void queue_end(Trailers trailers);
    /// Resets the stream once what is queued has gone.
    void queue_cut(http2::Error error);
    /// Drops what is queued. A request that has not begun to leave never does.
    void reset(http2::Error error);

    /// While paused, the peer gets no credit for what it sends, so at most a window of it follows.
    void withhold_credit() { set_paused(true); }
    void grant_credit();

    bool is_full() const { return output_.size() >= congested_bytes; }
    bool has_queued() const { return !is_closed() && (!output_.empty() || (has_ended_ && !has_sent_end_)); }
    Duration stall() const;

protected:
    /// A request of ours has the ID 0 until it is sent.
    Http2Channel(Http2Session& session, std::uint32_t id);

    virtual void on_head(FieldBlock& block, bool ends_stream) = 0;
    virtual void on_body(std::string_view data) = 0;
    virtual void on_end() = 0;
    virtual void on_output_drained() = 0;
    /// `problem` is set if we closed it, because the peer's message was malformed.
    virtual void on_closed(http2::Error error, std::string_view problem) = 0;

    /// As `HeadQueue::push`. With `is_last`, no body follows.
    void queue_head(std::initializer_list<Field> first, std::span<const Field> rest, bool is_last);

    void dispose();
    std::uint32_t id() const { return id_; }
    bool is_closed() const { return session_ == nullptr; }
    bool has_sent_head() const { return has_sent_head_; }
    bool has_sent_end() const { return has_sent_end_; }
    bool has_peer_ended() const { return has_peer_ended_; }
    event::Loop& loop() const { return loop_; }

    bool is_head_ = false;  ///< The request's method is HEAD.

private:
    friend class Http2Session;

    static constexpr std::size_t congested_bytes = 65536;

    void receive_head(FieldBlock& block, bool ends_stream);
    void receive_data(const http2::Frame& frame);
    std::string_view check_head(const FieldBlock& block, bool ends_stream);
    void reject(http2::Error error, std::string_view problem);
    /// False if that makes the window too large.
    [[nodiscard]] bool add_to_window(std::int64_t change);

    void drop_output();
    void wait_for_turn();
    void take_turn();
    void send_head(HeadQueue& queue, bool may_end_stream);
    void send_data();
    void send_last_frame();
    bool ends_with_body() const { return has_ended_ && trailers_.empty() && !cut_; }

    void set_paused(bool is_paused);
    void close_if_ended();
    void close(http2::Error error);

    event::Loop& loop_;
    Http2Session* session_;  ///< Null once closed.
    HeadQueue heads_;
    Buffer output_;
    HeadQueue trailers_;
    std::string_view problem_;
    Duration last_sent_at_;
    std::optional<std::uint64_t> unreceived_bytes_;  ///< By Content-Length.
    std::int64_t send_window_;
    std::uint32_t uncredited_ = 0;
    std::uint32_t id_;
    std::optional<http2::Error> cut_;
    std::optional<http2::Error> reset_;
    FieldBlock::Kind next_head_;
    bool has_ended_ = false;
    bool is_paused_ = false;
    bool has_sent_head_ = false;
    bool has_sent_end_ = false;
    bool has_peer_ended_ = false;
    bool is_disposed_ = false;
};

/// A channel behind one of the version-neutral interfaces.
template <typename Interface>
class Http2Stream : public Http2Channel, public Interface {
protected:
    using Http2Channel::Http2Channel;

    void send_body(std::string_view data) override { queue_body(data); }
    void send_end(Trailers trailers) override { queue_end(trailers); }
    bool is_congested() const override { return is_full(); }
    Duration output_stall() const override { return stall(); }
    void pause() override { withhold_credit(); }
    void resume() override { grant_credit(); }
};

}  // namespace evenkeel::http
