#include "evenkeel/http/server_connection.h"

#include <fmt/format.h>

#include <algorithm>
#include <vector>

#include "evenkeel/base/text.h"
#include "http1_writer.h"
#include "parsed.h"

namespace evenkeel::http {
namespace {

constexpr std::uint64_t largest_body_with_upgrade = 65536;
/// So little leaves the kernel at once, and no later reset can destroy it there.
constexpr std::uint64_t one_flight = 14000;

int status_of(http1::Status refusal) {
    if (refusal == http1::Status::start_line_too_long) return 414;
    return refusal == http1::Status::fields_too_large ? 431 : 400;
}

/// We could not mediate the requests after a switch to h2c.
bool may_upgrade(const RequestHead& head) {
    return head.content_length <= largest_body_with_upgrade &&
           to_lower(head.upgrade).find("h2c") == std::string::npos;
}

}  // namespace

ServerConnection::ServerConnection(event::Loop& loop)
    : connection_(loop, *this), timer_(loop, event::Callback::to<&ServerConnection::on_timeout>(this)) {}

void ServerConnection::start(net::Transport transport) {
    connection_.adopt(std::move(transport));
    timer_.expire_in(limits().header_timeout);
}

void ServerConnection::drain() {
    is_draining_ = true;
    if (state_ == State::idle) await_request();
}

void ServerConnection::cut() {
    if (state_ == State::streaming || connection_.has_output()) connection_.abort();
    close();
}

std::size_t ServerConnection::on_data(std::string_view input) {
    if (state_ == State::idle || state_ == State::reading_head) return read_head(input);
    if (state_ == State::streaming) return read_body(input);
    if (state_ == State::lingering) {
        timer_.expire_in(std::min(linger_silence, began_ + longest_linger - loop().now()));
    }
    return input.size();
}

std::size_t ServerConnection::read_head(std::string_view input) {
    RequestHead& head = parsed_request;
    const http1::Progress progress = head_parser_.parse(input, limits().max_header_bytes, head);
    if (progress.status == http1::Status::incomplete) {
        // A line end after the previous body is not yet the start of a request.
        if (state_ == State::idle && input.find_first_not_of("\r\n") != std::string_view::npos) {
            state_ = State::reading_head;
            timer_.expire_in(limits().header_timeout);
        }
        return 0;
    }
    if (progress.refused() && began_ == TimePoint() && input.starts_with("PRI * HTTP/2.0\r\n") &&
        takes_http2()) {
        timer_.cancel();
        on_http2(connection_.detach(input));
        return input.size();
    }
    begin_stream();
    if (progress.refused()) {
        refuse(status_of(progress.status), progress.problem);
        return input.size();
    }

    current_.is_head = head.method == "HEAD";
    current_.is_connect = head.method == "CONNECT";
    current_.is_http_1_0 = head.is_http_1_0;
    current_.asked_to_close = !head.keep_alive;
    current_.awaits_continue = head.expects_continue;
    current_.request_ended = !has_body(head);
    if (current_.is_connect && has_body(head)) {
        refuse(400, "CONNECT has a body");
        return input.size();
    }
    if (!head.upgrade.empty() && !may_upgrade(head)) head.upgrade = {};
    body_parser_.start(head.framing, head.content_length);
    if (current_.request_ended) connection_.pause();
    current_.has_surplus = input.size() > progress.consumed;

    on_request(*this, head);
    return progress.consumed + read_body(input.substr(progress.consumed));
}

std::size_t ServerConnection::read_body(std::string_view input) {
    std::size_t used = 0;
    while (events_ != nullptr && !current_.request_ended && used < input.size()) {
        current_.awaits_continue = false;
        const auto step = body_parser_.parse(input.substr(used), limits().max_header_bytes, parsed_trailers);
        if (step.refused()) {
            refuse(status_of(step.status), step.problem);
            return input.size();
        }
        if (step.consumed == 0) break;
        used += step.consumed;
        if (!step.data.empty()) events_->on_request_body(step.data);
        if (step.status == http1::Status::complete) {
            current_.has_surplus = used < input.size();
            end_request(parsed_trailers);
        }
    }
    return used;
}

net::Connection::SpliceTarget ServerConnection::splice_target() {
    if (events_ == nullptr || current_.request_ended || is_tunnel()) return {};
    return {events_->upload_target(), body_parser_.plain_bytes_ahead()};
}

void ServerConnection::on_spliced(std::size_t count) {
    const bool is_complete = body_parser_.skip(count);
    events_->on_request_spliced(count);
    if (!is_complete) return;
    current_.has_surplus = current_.asked_to_close;  // It may have, since nothing more was read.
    end_request({});
}

void ServerConnection::begin_stream() {
    state_ = State::streaming;
    current_ = {};
    began_ = loop().now();
    timer_.cancel();
    if (connection_.is_blocked()) on_blocked();
}

void ServerConnection::end_request(Trailers trailers) {
    if (events_ == nullptr) return;
    current_.request_ended = true;
    connection_.pause();
    events_->on_request_end(trailers);
}

void ServerConnection::resume() {
    if (!current_.request_ended) connection_.resume();
}

void ServerConnection::on_eof() {
    input_ended_ = true;
    switch (state_) {
        case State::idle:
        case State::reading_head:
            close_after_output(State::closing);
            if (!connection_.has_output()) close();
            break;
        case State::streaming:
            if (body_parser_.ends_at_close()) {
                end_request({});
            } else {
                abandon_stream();
                release();
            }
            break;
        case State::lingering: close(); break;
        default: break;
    }
}

void ServerConnection::on_error(const net::Fault& /*fault*/) {
    if (is_tunnel()) {
        timer_.expire_in(0s);  // By then the last input has been written to the backend.
    } else {
        close();
    }
}

/// What the client sent before its reset arrives first, since ours would destroy what the kernel still holds.
void ServerConnection::pass_reset_on() {
    const bool is_reading = connection_.is_open() && !connection_.is_paused();
    if (!is_reading && !events_->is_still_delivering()) {
        close();
        return;
    }
    timer_.expire_in(net::delivery_check_period);
    // The backend may take nothing more until it is rid of its own output.
    events_->on_client_drained();
}

void ServerConnection::refuse(int status, std::string_view problem) {
    abandon_stream();
    if (current_.status == 0) {
        on_refusal(*this,
                   {status, fmt::format("{}: {}\n", reason_phrase(status), problem), "http_request_error"});
    } else {
        release();
    }
}

void ServerConnection::abandon_stream() {
    if (events_ != nullptr) std::exchange(events_, nullptr)->on_client_gone();
}

void ServerConnection::send_interim(const ResponseHead& head) {
    if (current_.is_http_1_0) return;
    if (head.status == 100) current_.awaits_continue = false;
    Buffer& out = connection_.output();
    write_status_line(out, head.status, head.reason);
    write_fields(out, head.fields);
    out.append("\r\n");
}

void ServerConnection::send_head(const ResponseHead& head) {
    current_.status = static_cast<std::uint16_t>(head.status);
    Buffer& out = connection_.output();
    write_status_line(out, head.status, head.reason);
    write_fields(out, head.fields);

    if (opens_tunnel(head.status, current_.is_connect)) {
        if (head.status == 101) write_upgrade_fields(out, head.upgrade);
        out.append("\r\n");
        current_.ends_at_close = true;
        current_.request_ended = false;
        body_parser_.start(Framing::until_close, 0);
        connection_.deliver_input_before_errors();
        connection_.resume();
        return;
    }
    if (head.framing == Framing::chunked || head.framing == Framing::until_close) {
        current_.is_chunked = !current_.is_http_1_0;
        current_.ends_at_close = current_.is_http_1_0;
        if (current_.is_chunked) out.append("Transfer-Encoding: chunked\r\n");
    }
    // HTTP/2 can end a response at its head without stating a length.
    if (head.framing == Framing::none && !current_.is_head && head.status != 204 && head.status != 304)
        out.append("Content-Length: 0\r\n");
    if (head.status == 426 && !head.upgrade.empty()) write_upgrade_fields(out, head.upgrade);
    end_head(out);
}

void ServerConnection::end_head(Buffer& out) {
    // The rest of a refused or answered upload is not worth reading, and one that was never invited may not
    // come.
    const bool upload_is_off =
        !current_.request_ended && !current_.keeps_upload &&
        (current_.status >= 300 || current_.awaits_continue || current_.response_ended);
    current_.keep_alive =
        !current_.asked_to_close && !is_draining_ && !current_.ends_at_close && !upload_is_off;
    if (!current_.keep_alive) {
        out.append("Connection: close\r\n");
    } else if (current_.is_http_1_0) {
        out.append("Connection: keep-alive\r\n");
    }
    out.append("\r\n");
}

void ServerConnection::send_body(std::string_view data) {
    if (!connection_.has_failed()) write_body(connection_.output(), data, current_.is_chunked);
}

void ServerConnection::send_end(Trailers trailers) {
    current_.response_ended = true;
    if (current_.is_chunked) write_last_chunk(connection_.output(), trailers);
    if (current_.ends_at_close) connection_.end_output();
}

void ServerConnection::reply(const Reply& reply) {
    current_.status = static_cast<std::uint16_t>(reply.status);
    Buffer& out = connection_.output();
    write_status_line(out, reply.status, reason_phrase(reply.status));
    out.append(fmt::format("Date: {}\r\n", format_http_date(WallClock::now())));
    if (reply.status != 204 && reply.status != 304)
        out.append(
            fmt::format("Content-Type: {}\r\nContent-Length: {}\r\n", reply.content_type, reply.body.size()));
    if (!reply.proxy_error.empty())
        out.append(fmt::format("Proxy-Status: evenkeel; error={}\r\n", reply.proxy_error));
    write_fields(out, reply.fields);
    current_.response_ended = true;
    end_head(out);
    if (!current_.is_head) out.append(reply.body);
    accounting.note_reply(reply, !current_.is_head);
    release();
}

void ServerConnection::release() {
    events_ = nullptr;
    count_request();
    if (connection_.has_failed()) {
        close_after_output(State::resetting);
    } else if (!current_.response_ended) {
        // Where the close is the only framing, only a reset shows that the response was cut.
        close_after_output(current_.ends_at_close ? State::resetting : State::closing);
    } else if (!current_.keep_alive || !current_.request_ended) {
        close_after_output(State::closing);
    } else if (connection_.is_congested()) {
        state_ = State::backed_up;
    } else {
        await_request();
    }
}

void ServerConnection::count_request() {
    if (!current_.response_ended) accounting.note_client_gone();
    on_request_done(current_.status, loop().now() - began_, std::exchange(accounting, {}));
}

void ServerConnection::await_request() {
    state_ = State::idle;
    const Duration time_limit = limits().idle_timeout;
    timer_.expire_in(is_draining_ ? std::min(time_limit, last_request_grace) : time_limit);
    connection_.resume();
}

void ServerConnection::on_blocked() {
    timer_.expire_in(limits().idle_timeout);
}

void ServerConnection::on_input_held() {
    if (is_broken_tunnel()) {
        timer_.expire_in(0s);
    } else if (state_ == State::streaming && !current_.response_ended && !is_tunnel() &&
               limits().aborts_on_close && connection_.has_hung_up()) {
        cut();
    }
}

void ServerConnection::on_drained() {
    switch (state_) {
        case State::idle:
        case State::backed_up: await_request(); break;
        case State::streaming:
            timer_.cancel();
            if (events_ != nullptr) events_->on_client_drained();
            break;
        case State::closing:
        case State::resetting: finish_closing(); break;
        default: break;
    }
}

void ServerConnection::close_after_output(State state) {
    state_ = state;
    if (state == State::closing && connection_.has_output()) connection_.end_output();
    // Reading goes on, to discard: a client may not look at the response until its upload is through.
    connection_.resume();
    timer_.expire_in(connection_.has_output() ? limits().idle_timeout : 0s);
}

void ServerConnection::finish_closing() {
    if (state_ == State::resetting && connection_.is_still_delivering(limits().idle_timeout)) {
        timer_.expire_in(net::delivery_check_period);
        return;
    }
    if (state_ == State::resetting) connection_.abort();
    // A client that has asked to close may still send TLS's closing alert, or a stray line end.
    const bool nothing_can_follow = current_.asked_to_close && current_.request_ended &&
                                    !current_.has_surplus && connection_.tls() == nullptr &&
                                    connection_.bytes_sent() <= one_flight;
    if (state_ == State::resetting || input_ended_ || nothing_can_follow) {
        close();
        return;
    }
    state_ = State::lingering;
    began_ = loop().now();
    connection_.end_output();
    timer_.expire_in(linger_silence);
}

void ServerConnection::on_timeout() {
    if (is_broken_tunnel()) {
        pass_reset_on();
    } else if (connection_.has_output()) {
        const Duration left = limits().idle_timeout - connection_.output_stall();
        if (left > 0s || !connection_.is_blocked()) {
            timer_.expire_in(left);
        } else {
            cut();
        }
    } else if (state_ == State::reading_head) {
        begin_stream();
        refuse(408, "the head took too long");
    } else if (state_ == State::closing || state_ == State::resetting) {
        finish_closing();
    } else if (connection_.is_still_delivering(limits().idle_timeout)) {
        timer_.expire_in(linger_silence / 4);
    } else {
        close();
    }
}

void ServerConnection::close() {
    abandon_stream();
    if (state_ == State::streaming) count_request();
    state_ = State::closing;
    timer_.cancel();
    connection_.close();
    on_closed();
}

}  // namespace evenkeel::http
