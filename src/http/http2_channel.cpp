#include "http2_channel.h"

#include <algorithm>

namespace evenkeel::http {
namespace {

using http2::Error;
using Kind = FieldBlock::Kind;

}  // namespace

Http2Channel::Http2Channel(Http2Session& session, std::uint32_t id)
    : loop_(session.loop()),
      session_(&session),
      last_sent_at_(loop_.running_time()),
      send_window_(session.peer_window_),
      id_(id),
      next_head_(id == 0 ? Kind::response : Kind::request) {
    session.channels_.push_back(*this);
}

void Http2Channel::receive_head(FieldBlock& block, bool ends_stream) {
    if (reset_) return;
    if (const std::string_view problem = check_head(block, ends_stream); !problem.empty())
        return reject(Error::protocol, problem);
    has_peer_ended_ = ends_stream;
    on_head(block, ends_stream);
    close_if_ended();
}

/// RFC 9113, 8.1. Returns what is wrong, if anything.
std::string_view Http2Channel::check_head(const FieldBlock& block, bool ends_stream) {
    if (const std::string_view problem = block.violation(next_head_); !problem.empty()) return problem;
    if (next_head_ == Kind::trailers) {
        if (!ends_stream) return "trailers do not end the stream";
    } else if (block.is_interim()) {
        return ends_stream ? "an interim response ends the stream" : "";
    } else {
        const bool has_no_body = next_head_ == Kind::response && (is_head_ || block.forbids_body());
        unreceived_bytes_ = has_no_body ? 0 : block.content_length();
        next_head_ = Kind::trailers;
    }
    return ends_stream && unreceived_bytes_.value_or(0) != 0 ? "the body is shorter than Content-Length" : "";
}

void Http2Channel::receive_data(const http2::Frame& frame) {
    if (reset_) return;
    const std::string_view data = frame.payload;
    const bool ends_stream = frame.has(http2::end_stream);
    if (has_peer_ended_) return reject(Error::stream_closed, "data follows the end of the stream");
    if (next_head_ != Kind::trailers) return reject(Error::protocol, "data comes before the head");
    uncredited_ += static_cast<std::uint32_t>(data.size()) + frame.padding;
    if (uncredited_ > Http2Session::stream_window)
        return reject(Error::flow_control, "more data than the window allows");
    if (unreceived_bytes_) {
        if (data.size() > *unreceived_bytes_)
            return reject(Error::protocol, "the body is longer than Content-Length");
        *unreceived_bytes_ -= data.size();
    }
    if (!data.empty()) on_body(data);
    if (is_closed()) return;
    if (!ends_stream) {
        if (!is_paused_) grant_credit();
    } else if (unreceived_bytes_.value_or(0) != 0) {
        reject(Error::protocol, "the body is shorter than Content-Length");
    } else {
        has_peer_ended_ = true;
        on_end();
        close_if_ended();
    }
}

void Http2Channel::reject(Error error, std::string_view problem) {
    if (!reset_) problem_ = problem;
    reset(error);
}

void Http2Channel::set_paused(bool is_paused) {
    if (std::exchange(is_paused_, is_paused) == is_paused || is_closed()) return;
    is_paused ? ++session_->paused_streams_ : --session_->paused_streams_;
}

void Http2Channel::grant_credit() {
    set_paused(false);
    if (!is_closed() && !has_peer_ended_ && !reset_ && uncredited_ >= Http2Session::stream_window / 2)
        session_->send_window_update(id_, std::exchange(uncredited_, 0));
}

bool Http2Channel::add_to_window(std::int64_t change) {
    send_window_ += change;
    if (!output_.empty()) wait_for_turn();
    return send_window_ <= http2::largest_number;
}

void Http2Channel::queue_head(std::initializer_list<Field> first, std::span<const Field> rest, bool is_last) {
    if (is_closed() || reset_) return;
    heads_.push(first, rest);
    has_ended_ = is_last;
    last_sent_at_ = loop_.running_time();
    (id_ == 0 ? session_->to_open_ : session_->with_heads_).push_back(*this);
    session_->send_soon();
}

void Http2Channel::queue_body(std::string_view data) {
    if (is_closed() || has_ended_ || reset_ || data.empty()) return;
    if (output_.empty()) last_sent_at_ = loop_.running_time();
    output_.append(data);
    wait_for_turn();
}

void Http2Channel::queue_end(Trailers trailers) {
    if (is_closed() || std::exchange(has_ended_, true)) return;
    if (output_.empty()) last_sent_at_ = loop_.running_time();
    if (!trailers.empty()) trailers_.push({}, trailers);
    wait_for_turn();
}

void Http2Channel::queue_cut(Error error) {
    cut_ = error;
    queue_end({});
}

void Http2Channel::reset(Error error) {
    if (is_closed() || reset_) return;
    reset_ = error;
    drop_output();
    session_->with_heads_.push_back(*this);
    session_->send_soon();
}

void Http2Channel::drop_output() {
    heads_.clear();
    output_.clear();
    trailers_.clear();
}

void Http2Channel::wait_for_turn() {
    if (!Http2Turn::is_linked()) session_->with_bodies_.push_back(*this);
    session_->send_soon();
}

/// Sends the heads, and one frame of the body.
void Http2Channel::take_turn() {
    if (reset_) {
        if (id_ != 0) session_->send_reset(id_, *reset_);
        return close(*reset_);
    }
    if (id_ == 0) {
        id_ = session_->open(*this);
        send_window_ = session_->peer_window_;
    }
    const bool had_body = !output_.empty();
    // Heads go first, which must not take their bodies past other bodies.
    const bool is_turn_of_body =
        heads_.empty() || (session_->with_bodies_.empty() && session_->without_window_.empty());
    while (!heads_.empty()) send_head(heads_, !had_body && ends_with_body());
    if (had_body && is_turn_of_body) send_data();
    if (!output_.empty()) {
        if (send_window_ <= 0) return;
        (session_->send_window_ > 0 ? session_->with_bodies_ : session_->without_window_).push_back(*this);
        return;
    }
    if (has_ended_ && !has_sent_end_) send_last_frame();
    close_if_ended();
    if (had_body || has_sent_end_) on_output_drained();
}

void Http2Channel::send_head(HeadQueue& queue, bool may_end_stream) {
    Buffer block;
    queue.pop(session_->encoder_, block);
    has_sent_head_ = true;
    has_sent_end_ = may_end_stream && queue.empty();
    http2::write_head(session_->connection_.output(), id_, block.view(), has_sent_end_);
}

void Http2Channel::send_data() {
    const std::int64_t room =
        std::min({send_window_, session_->send_window_, std::int64_t{http2::largest_payload}});
    if (room <= 0) return;
    const std::string_view data = output_.view().substr(0, static_cast<std::size_t>(room));
    has_sent_end_ = data.size() == output_.size() && ends_with_body();
    http2::write_frame(session_->connection_.output(),
                       {http2::Type::data, has_sent_end_ ? http2::end_stream : std::uint8_t{0}, id_, data});
    send_window_ -= std::ssize(data);
    session_->send_window_ -= std::ssize(data);
    output_.consume(data.size());
    last_sent_at_ = loop_.running_time();
}

void Http2Channel::send_last_frame() {
    if (cut_) return reset(*cut_);
    if (!trailers_.empty()) return send_head(trailers_, true);
    has_sent_end_ = true;
    http2::write_frame(session_->connection_.output(), {http2::Type::data, http2::end_stream, id_});
}

Duration Http2Channel::stall() const {
    const Duration own = loop_.running_time() - last_sent_at_;
    // Behind a slow connection, it is not this stream that the peer leaves unread.
    return has_queued() && session_->connection_.is_blocked()
               ? std::min(own, session_->connection_.output_stall())
               : own;
}

void Http2Channel::close_if_ended() {
    if (has_sent_end_ && has_peer_ended_) close(Error::none);
}

void Http2Channel::close(Error error) {
    if (is_closed()) return;
    const bool was_let_go = is_disposed_;
    set_paused(false);
    std::exchange(session_, nullptr)->forget(id_);
    Link<Http2Channel>::unlink();
    Http2Turn::unlink();
    drop_output();
    on_closed(error, problem_);
    if (was_let_go) loop_.dispose(std::unique_ptr<Disposable>(this));
}

void Http2Channel::dispose() {
    is_disposed_ = true;
    if (is_closed()) loop_.dispose(std::unique_ptr<Disposable>(this));
}

}  // namespace evenkeel::http
