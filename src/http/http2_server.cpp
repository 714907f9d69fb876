#include "evenkeel/http/http2_server.h"

#include <fmt/format.h>

#include <algorithm>
#include <array>

#include "evenkeel/http/grpc.h"
#include "http1_writer.h"
#include "http2_channel.h"
#include "parsed.h"

namespace evenkeel::http {
namespace {

using http2::Error;

/// Of an upload that has been answered early. Some clients read no response until they have sent it all.
constexpr std::size_t most_dropped_bytes = 16 << 20;

// Each stream that a client starts and then resets, or has us reset, costs it this much of an allowance.
constexpr Duration reset_cost = 10ms;
constexpr Duration reset_allowance = 1000 * reset_cost;

/// These say the same to a client as they did to us. The other codes are about the backend's connection.
Error error_for_client(Error backends) {
    const bool is_end_to_end = backends == Error::cancel || backends == Error::enhance_your_calm ||
                               backends == Error::inadequate_security;
    return is_end_to_end ? backends : Error::internal;
}

}  // namespace

class Http2Server::Stream final : public Http2Stream<ClientStream> {
public:
    Stream(Http2Server& server, std::uint32_t id)
        : Http2Stream(server, id), server_(server), began_(loop().now()) {}

    void abandon() {
        if (events_ != nullptr) std::exchange(events_, nullptr)->on_client_gone();
        release();
    }

    void time_out() {
        is_our_doing_ = true;
        abandon();
        reset(Error::cancel);
    }

    /// RFC 9113, 8.1: the rest of an upload that has been answered is not needed.
    void limit_unwanted_upload() {
        if (!is_done_ || !has_sent_end() || has_peer_ended() || has_stopped_upload_) return;
        const Duration now = loop().running_time();
        if (!dropping_since_) dropping_since_ = last_dropped_at_ = now;
        const bool is_too_much =
            dropped_bytes_ > most_dropped_bytes || now - *dropping_since_ >= longest_linger;
        has_stopped_upload_ = is_grpc_ || is_too_much || now - last_dropped_at_ >= linger_silence;
        // Java's client ignores the reset, and waits until the connection ends.
        server_.must_drain_ |= is_too_much;
        if (has_stopped_upload_) reset(Error::none);
    }

private:
    void attach(ClientEvents& events) override { events_ = &events; }
    void note_reset(std::uint32_t code) override { reset_code_ = error_for_client(Error{code}); }
    net::Connection* bare_output() override { return nullptr; }
    const net::Connection& connection() const override { return server_.connection_; }
    bool can_upgrade() const override { return false; }
    bool is_first_on_connection() const override { return id() == 1; }
    std::string_view version() const override { return "HTTP/2.0"; }
    bool is_grpc() const override { return is_grpc_; }

    void send_interim(const ResponseHead& head) override {
        // They are not flow-controlled, so a backend could otherwise pile them up here.
        constexpr int most_interims = 16;
        if (++interims_ <= most_interims)
            queue_head({{":status", std::to_string(head.status)}}, head.fields, false);
    }

    void send_head(const ResponseHead& head) override {
        status_ = head.status;
        queue_head({{":status", std::to_string(head.status)}}, head.fields, !has_body(head));
    }

    void send_end(Trailers trailers) override {
        response_ended_ = true;
        queue_end(trailers);
    }

    void reply(const Reply& reply) override {
        status_ = reply.status;
        if (is_grpc_ && reset_code_) {
            accounting.note_reply(reply, false);
            reset(*reset_code_);
            release();
            return;
        }
        const std::string proxy_status = "evenkeel; error=" + std::string(reply.proxy_error);
        const Field blame{reply.proxy_error.empty() ? "" : "proxy-status", proxy_status};
        const bool sends_body = !is_grpc_ && !is_head_ && !reply.body.empty();
        if (is_grpc_) {
            queue_head({{":status", "200"},
                        {"content-type", "application/grpc"},
                        {"grpc-status", std::to_string(grpc::status_for(reply))},
                        {"grpc-message", grpc::message_for(reply.body)},
                        blame},
                       reply.fields, true);
        } else {
            queue_head({{":status", std::to_string(reply.status)},
                        {"date", format_http_date(WallClock::now())},
                        {"content-type", reply.content_type},
                        {reply.status == 204 || reply.status == 304 ? "" : "content-length",
                         std::to_string(reply.body.size())},
                        blame},
                       reply.fields, !sends_body);
        }
        accounting.note_reply(reply, sends_body);
        queue_body(reply.body);
        send_end({});
        release();
    }

    void release() override {
        events_ = nullptr;
        if (std::exchange(is_done_, true)) return;
        is_our_doing_ |= !response_ended_;
        if (!response_ended_ && status_ == 0) {
            reset(Error::internal);
        } else if (!response_ended_ && is_grpc_ && !reset_code_) {
            queue_end(std::array{Field{"grpc-status", std::to_string(grpc::unavailable)},
                                 Field{"grpc-message", "the backend's response was cut"}});
        } else if (!response_ended_) {
            queue_cut(reset_code_.value_or(Error::internal));
        }
        // A closed stream may have outlived its connection, and was counted then.
        if (!is_closed()) count();
        grant_credit();
        on_output_drained();
        dispose();
    }

    void on_head(FieldBlock& block, bool ends_stream) override {
        if (is_done_) return;
        const http1::Progress progress =
            has_head_ ? block.read_trailers(parsed_trailers) : block.read(parsed_request, !ends_stream);
        if (!has_head_) {
            is_grpc_ = block.is_grpc();
            is_head_ = block.method() == "HEAD";
        }
        if (progress.refused()) {
            refuse(progress);
        } else if (std::exchange(has_head_, true)) {
            end_request(parsed_trailers);
        } else {
            request_ended_ = !has_body(parsed_request);
            server_.on_request(*this, parsed_request);
        }
    }

    void on_body(std::string_view data) override {
        if (events_ != nullptr && !request_ended_) events_->on_request_body(data);
        if (!dropping_since_) return;
        dropped_bytes_ += data.size();
        last_dropped_at_ = loop().running_time();
        limit_unwanted_upload();
    }

    void on_end() override { end_request({}); }

    void end_request(Trailers trailers) {
        if (events_ != nullptr && !std::exchange(request_ended_, true)) events_->on_request_end(trailers);
    }

    void on_output_drained() override {
        if (events_ != nullptr) {
            events_->on_client_drained();
        } else {
            limit_unwanted_upload();
        }
    }

    void on_closed(Error /*error*/, std::string_view /*problem*/) override {
        if (!has_sent_end() && !is_our_doing_) server_.note_wasted_stream();
        server_.idle_since_ = loop().running_time();
        if (is_done_) return;
        count();
        // After a clean end, the last of an upload may still be on its way to the backend.
        if (has_sent_end() && has_peer_ended() && !server_.is_finished()) {
            server_.uploading_.push_back(*this);
        } else {
            abandon();
        }
    }

    void refuse(const http1::Progress& refusal) {
        if (events_ != nullptr) std::exchange(events_, nullptr)->on_client_gone();
        const int status = refusal.status == http1::Status::fields_too_large ? 431 : 400;
        if (status_ == 0) {
            server_.on_refusal(*this,
                               {status, fmt::format("{}: {}\n", reason_phrase(status), refusal.problem),
                                "http_request_error"});
        } else {
            release();
        }
    }

    void count() {
        if (!response_ended_) accounting.note_client_gone();
        server_.on_request_done(status_, loop().now() - began_, std::exchange(accounting, {}));
    }

    Http2Server& server_;
    ClientEvents* events_ = nullptr;
    TimePoint began_;
    std::optional<Duration> dropping_since_;
    Duration last_dropped_at_{};
    std::size_t dropped_bytes_ = 0;
    std::optional<Error> reset_code_;
    int status_ = 0;
    int interims_ = 0;
    bool has_head_ = false;
    bool is_grpc_ = false;
    bool request_ended_ = false;
    bool response_ended_ = false;
    bool is_done_ = false;
    bool is_our_doing_ = false;
    bool has_stopped_upload_ = false;
};

Http2Server::Http2Server(event::Loop& loop)
    : Http2Session(loop, Role::server),
      timer_(loop, event::Callback::to<&Http2Server::check_deadlines>(this)) {}

void Http2Server::start(net::Transport transport) {
    connection_.adopt(std::move(transport));
    announce_settings();
    idle_since_ = loop().running_time();
    check_deadlines();
}

Http2Channel* Http2Server::on_new_stream(std::uint32_t id) {
    return new Stream(*this, id);
}

std::size_t Http2Server::on_data(std::string_view input) {
    has_spoken_ |= !input.empty();
    return Http2Session::on_data(input);
}

Http2Server::Outcome Http2Server::on_stream_frame(const http2::Frame& frame, bool is_open) {
    const bool is_head = frame.type == http2::Type::headers;
    const bool is_reset = frame.type == http2::Type::rst_stream;
    if (is_head) history_.note_begun(frame.stream);
    if (is_open && (is_reset || frame.has(http2::end_stream))) history_.note_ended(frame.stream);
    if (is_open || is_reset) return std::nullopt;
    if (history_.was_skipped(frame.stream))
        return http2::Violation{Error::protocol, "a frame is on a stream that was passed over"};
    if (!history_.take_ended(frame.stream)) return std::nullopt;
    if (is_head) return http2::Violation{Error::stream_closed, "a head follows the end of its stream"};
    // Some clients let data slip out after their own reset, which should not cost them their other streams.
    send_reset(frame.stream, Error::stream_closed);
    note_wasted_stream();
    return std::nullopt;
}

void Http2Server::note_wasted_stream() {
    if (is_finished()) return;
    const Duration now = loop().running_time();
    resets_spent_until_ = std::max(resets_spent_until_, now) + reset_cost;
    if (resets_spent_until_ > now + reset_allowance)
        terminate({Error::enhance_your_calm, "too many streams are reset"});
}

/// In two steps, as RFC 9113, 6.8 has it, so that a request that crosses the first GOAWAY is still served.
void Http2Server::drain() {
    if (drain_ != Drain::no || is_finished()) return;
    drain_ = Drain::announced;
    deadline_ = loop().running_time() + last_request_grace;
    announce_shutdown();
    ping();
}

void Http2Server::on_ping_answered() {
    if (drain_ != Drain::announced) return;
    drain_ = Drain::final;
    go_away();
}

/// One timer looks at every deadline now and then, so that streams need none of their own.
void Http2Server::check_deadlines() {
    const ClientLimits limit = limits();
    const Duration now = loop().running_time();
    const bool is_unread = connection_.is_blocked() && connection_.output_stall() >= limit.idle_timeout;
    if (is_unread || (is_finished() && now >= deadline_ && !connection_.has_output() &&
                      !connection_.is_still_delivering(limit.idle_timeout))) {
        cut();
        return;
    }
    timer_.expire_in(
        std::clamp<Duration>(std::min(limit.header_timeout, limit.idle_timeout) / 4, 10ms, 500ms));
    if (is_finished()) return;

    if (now >= deadline_) on_ping_answered();
    channels_.for_each([&](Http2Channel& stream) {
        static_cast<Stream&>(stream).limit_unwanted_upload();
        if (stream.has_queued() && stream.stall() >= limit.idle_timeout)
            static_cast<Stream&>(stream).time_out();
    });
    const bool head_is_late = now - head_began().value_or(now) >= limit.header_timeout;
    if (head_is_late || (!has_spoken_ && now - idle_since_ >= limit.header_timeout))
        terminate({Error::none, {}});
    if (must_drain_ || (channels_.empty() && now - idle_since_ >= limit.idle_timeout)) drain();
}

void Http2Server::on_drained() {
    deadline_ = is_finished() ? loop().running_time() + linger_silence : deadline_;
    Http2Session::on_drained();
}

/// Input is discarded for a moment, since it would otherwise cause a reset that destroys our last frames.
void Http2Server::on_finished() {
    abandon_streams();
    deadline_ = loop().running_time() + linger_silence;
    connection_.end_output();
}

void Http2Server::on_eof() {
    close();
}

void Http2Server::cut() {
    if (!channels_.empty() || connection_.has_output()) connection_.abort();
    close();
}

void Http2Server::close() {
    if (std::exchange(is_closed_, true)) return;
    abandon_streams();
    uploading_.for_each([](Http2Channel& stream) { static_cast<Stream&>(stream).abandon(); });
    timer_.cancel();
    connection_.close();
    on_closed();
}

}  // namespace evenkeel::http
