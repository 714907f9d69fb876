#include "http2_channel.h"

#include <algorithm>

namespace evenkeel::http {
namespace {

nghttp2_nv pair_of(const Field& field) {
    // nghttp2 copies both, and puts the name in lower case.
    const auto bytes = [](std::string_view text) {
        return reinterpret_cast<std::uint8_t*>(const_cast<char*>(text.empty() ? "" : text.data()));
    };
    const std::uint8_t flags = field.is_sensitive ? NGHTTP2_NV_FLAG_NO_INDEX : NGHTTP2_NV_FLAG_NONE;
    return {bytes(field.name), bytes(field.value), field.name.size(), field.value.size(), flags};
}

}  // namespace

Http2Channel::Http2Channel(Http2Session& session, std::int32_t id)
    : loop_(session.loop()), session_(&session), last_sent_at_(loop_.running_time()), id_(id) {
    session.channels_.push_back(*this);
}

const std::vector<nghttp2_nv>& Http2Channel::field_list(std::initializer_list<Field> first,
                                                        std::span<const Field> rest) {
    thread_local std::vector<nghttp2_nv> list;
    list.resize(first.size() + rest.size());
    auto end = list.begin();
    for (const Field& field : first) {
        if (!field.name.empty()) *end++ = pair_of(field);
    }
    for (const Field& field : rest) {
        if (field.known != Name::host) *end++ = pair_of(field);
    }
    list.erase(end, list.end());
    return list;
}

nghttp2_data_provider Http2Channel::provider() {
    return {{.ptr = this},
            [](nghttp2_session*, std::int32_t, std::uint8_t*, std::size_t room, std::uint32_t* flags,
               nghttp2_data_source* source,
               void*) { return static_cast<Http2Channel*>(source->ptr)->offer(room, *flags); }};
}

void Http2Channel::open_as_request(const std::vector<nghttp2_nv>& fields, bool has_body) {
    const nghttp2_data_provider body = provider();
    has_ended_ = !has_body;
    id_ = nghttp2_submit_request(session_->session(), nullptr, fields.data(), fields.size(),
                                 has_body ? &body : nullptr, this);
    if (id_ < 0) session_->terminate(NGHTTP2_INTERNAL_ERROR);
    session_->send_soon();
}

void Http2Channel::queue_response(const std::vector<nghttp2_nv>& fields, bool has_body) {
    if (is_closed()) return;
    const nghttp2_data_provider body = provider();
    has_ended_ = !has_body;
    last_sent_at_ = loop_.running_time();
    nghttp2_submit_response(session_->session(), id_, fields.data(), fields.size(),
                            has_body ? &body : nullptr);
    session_->send_soon();
}

void Http2Channel::queue_interim(const std::vector<nghttp2_nv>& fields) {
    if (is_closed()) return;
    nghttp2_submit_headers(session_->session(), NGHTTP2_FLAG_NONE, id_, nullptr, fields.data(), fields.size(),
                           nullptr);
    session_->send_soon();
}

void Http2Channel::queue_body(std::string_view data) {
    if (is_closed() || has_ended_) return;
    if (output_.empty()) last_sent_at_ = loop_.running_time();
    output_.append(data);
    wake();
}

void Http2Channel::queue_end(Trailers trailers) {
    if (is_closed() || std::exchange(has_ended_, true)) return;
    if (output_.empty()) last_sent_at_ = loop_.running_time();
    for (const Field& field : trailers) trailers_.emplace_back(field.name, field.value);
    wake();
}

void Http2Channel::queue_cut(std::uint32_t error_code) {
    cut_code_ = error_code;
    queue_end({});
}

void Http2Channel::wake() {
    if (std::exchange(is_deferred_, false)) nghttp2_session_resume_data(session_->session(), id_);
    session_->send_soon();
}

void Http2Channel::reset(std::uint32_t error_code) {
    if (is_closed()) return;
    nghttp2_submit_rst_stream(session_->session(), NGHTTP2_FLAG_NONE, id_, error_code);
    session_->send_soon();
}

/// Says how much the next DATA frame carries. The session copies it straight to the connection.
ssize_t Http2Channel::offer(std::size_t room, std::uint32_t& flags) {
    if (output_.empty() && cut_code_) {
        reset(*cut_code_);
        return NGHTTP2_ERR_TEMPORAL_CALLBACK_FAILURE;
    }
    if (output_.empty() && !has_ended_) {
        is_deferred_ = true;
        return NGHTTP2_ERR_DEFERRED;
    }
    const std::size_t size = std::min(room, output_.size());
    flags |= NGHTTP2_DATA_FLAG_NO_COPY;
    if (size < output_.size() || !has_ended_ || cut_code_) return static_cast<ssize_t>(size);

    flags |= NGHTTP2_DATA_FLAG_EOF;
    if (!trailers_.empty()) {
        std::vector<nghttp2_nv> fields;
        fields.reserve(trailers_.size());
        for (const auto& [name, value] : trailers_) fields.push_back(pair_of({name, value}));
        if (nghttp2_submit_trailer(session_->session(), id_, fields.data(), fields.size()) == 0)
            flags |= NGHTTP2_DATA_FLAG_NO_END_STREAM;
    }
    return static_cast<ssize_t>(size);
}

void Http2Channel::receive(std::string_view data) {
    uncredited_ += data.size();
    on_body(data);
    if (!is_paused_) grant_credit();
}

void Http2Channel::set_paused(bool is_paused) {
    if (std::exchange(is_paused_, is_paused) == is_paused || is_closed()) return;
    is_paused ? ++session_->paused_streams_ : --session_->paused_streams_;
}

void Http2Channel::grant_credit() {
    set_paused(false);
    if (is_closed() || uncredited_ == 0) return;
    nghttp2_session_consume_stream(session_->session(), id_, std::exchange(uncredited_, 0));
    session_->send_soon();
}

Duration Http2Channel::stall() const {
    const Duration own = loop_.running_time() - last_sent_at_;
    // Behind a slow connection, it is not this stream that the peer leaves unread.
    return has_queued() && session_->connection_.is_blocked()
               ? std::min(own, session_->connection_.output_stall())
               : own;
}

void Http2Channel::close(std::uint32_t error_code) {
    if (is_closed()) return;
    const bool was_let_go = is_disposed_;
    set_paused(false);
    session_ = nullptr;
    unlink();
    output_.clear();
    on_closed(error_code, problem_);
    if (was_let_go) loop_.dispose(std::unique_ptr<Disposable>(this));
}

void Http2Channel::dispose() {
    is_disposed_ = true;
    if (is_closed()) loop_.dispose(std::unique_ptr<Disposable>(this));
}

}  // namespace evenkeel::http
