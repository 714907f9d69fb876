#pragma once

#include <nghttp2/nghttp2.h>

#include <initializer_list>
#include <string>
#include <vector>

#include "evenkeel/http/http2_session.h"

namespace evenkeel::http {

/// One stream's bytes, in either role. It owns itself, and is disposed of once it is closed and its user has
/// released it.
class Http2Channel : public Link<Http2Channel>, public event::Disposable {
public:
    void queue_body(std::string_view data);
    void queue_end(Trailers trailers);
    /// Resets the stream once what is queued has gone.
    void queue_cut(std::uint32_t error_code);
    void reset(std::uint32_t error_code);

    /// While paused, the peer gets no credit for what it sends, so at most a window of it follows.
    void withhold_credit() { set_paused(true); }
    void grant_credit();

    bool is_full() const { return output_.size() >= congested_bytes; }
    bool has_queued() const { return !is_closed() && (!output_.empty() || (has_ended_ && !has_sent_end_)); }
    Duration stall() const;

protected:
    Http2Channel(Http2Session& session, std::int32_t id);

    virtual void on_head(FieldBlock& block, bool ends_stream) = 0;
    virtual void on_body(std::string_view data) = 0;
    virtual void on_end() = 0;
    virtual void on_output_drained() = 0;
    /// `problem` is set if we closed it, because the peer's message was malformed.
    virtual void on_closed(std::uint32_t error_code, std::string_view problem) = 0;

    /// Valid until the next call. Host is left out.
    static const std::vector<nghttp2_nv>& field_list(std::initializer_list<Field> first,
                                                     std::span<const Field> rest);
    void open_as_request(const std::vector<nghttp2_nv>& fields, bool has_body);
    void queue_response(const std::vector<nghttp2_nv>& fields, bool has_body);
    void queue_interim(const std::vector<nghttp2_nv>& fields);

    void dispose();
    std::int32_t id() const { return id_; }
    bool is_closed() const { return session_ == nullptr; }
    bool has_sent_head() const { return has_sent_head_; }
    bool has_sent_end() const { return has_sent_end_; }
    event::Loop& loop() const { return loop_; }

private:
    friend class Http2Session;

    static constexpr std::size_t congested_bytes = 65536;

    nghttp2_data_provider provider();
    ssize_t offer(std::size_t room, std::uint32_t& flags);
    void receive(std::string_view data);
    void set_paused(bool is_paused);
    void wake();
    void close(std::uint32_t error_code);

    event::Loop& loop_;
    Http2Session* session_;  ///< Null once closed.
    Buffer output_;
    std::vector<std::pair<std::string, std::string>> trailers_;
    std::string_view problem_;
    Duration last_sent_at_;
    std::size_t uncredited_ = 0;
    std::int32_t id_;
    std::optional<std::uint32_t> cut_code_;
    bool has_ended_ = false;
    bool is_deferred_ = false;  ///< nghttp2 waits to be told that there is more.
    bool is_paused_ = false;
    bool has_sent_head_ = false;
    bool has_sent_end_ = false;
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
