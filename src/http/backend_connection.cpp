#include "backend_connection.h"

#include <memory>
#include <vector>

#include "http1_writer.h"
#include "parsed.h"

namespace evenkeel::http {
namespace {

using Kind = BackendFault::Kind;

BackendFault fault_of(const http1::Progress& refusal) {
    return {
        refusal.status == http1::Status::malformed ? Kind::malformed : Kind::too_large, {}, refusal.problem};
}

}  // namespace

BackendConnection::BackendConnection(event::Loop& loop, const net::Destination& destination)
    : connection_(loop, *this), idle_timer_(loop, event::Callback::to<&BackendConnection::discard>(this)) {
    connection_.connect(destination);
}

BackendStream& BackendConnection::open_stream(BackendEvents& events, std::size_t max_header_bytes) {
    unlink();
    idle_timer_.cancel();
    events_ = &events;
    max_header_bytes_ = max_header_bytes;
    sent_before_stream_ = connection_.bytes_sent();
    current_ = {};
    return *this;
}

void BackendConnection::release_to(ConnectionPool& pool, Duration keep_for) {
    if (!current_.keep_alive || !current_.request_ended || !current_.response_ended ||
        !connection_.is_open() || connection_.has_output() || connection_.is_congested() || keep_for == 0s) {
        discard();
        return;
    }
    events_ = nullptr;
    pool.idle_.push_back(*this);
    idle_since_ = connection_.loop().running_time();
    idle_timer_.expire_in(keep_for);
    connection_.resume();
}

void BackendConnection::discard() {
    // Only a reset tells the backend that a tunnel was cut, and did not end.
    if (current_.is_tunnel && !(current_.request_ended && current_.response_ended)) connection_.abort();
    events_ = nullptr;
    unlink();
    idle_timer_.cancel();
    connection_.close();
    connection_.loop().dispose(std::unique_ptr<Disposable>(this));
}

void BackendConnection::send_head(const RequestHead& head) {
    current_.is_head = head.method == "HEAD";
    current_.is_connect = head.method == "CONNECT";
    current_.offers_upgrade = !head.upgrade.empty();
    current_.has_body = has_body(head);
    current_.is_chunked = head.framing == Framing::chunked;

    Buffer& out = connection_.output();
    write_request_line(out, head.method, head.target);
    write_fields(out, head.fields);
    if (current_.is_chunked) out.append("Transfer-Encoding: chunked\r\n");
    if (current_.offers_upgrade) write_upgrade_fields(out, head.upgrade);
    if (!head.keep_alive) out.append("Connection: close\r\n");
    out.append("\r\n");
}

void BackendConnection::send_body(std::string_view data) {
    write_body(connection_.output(), data, current_.is_chunked);
}

void BackendConnection::send_end(Trailers trailers) {
    current_.request_ended = true;
    if (current_.is_chunked) write_last_chunk(connection_.output(), trailers);
    if (current_.is_tunnel) connection_.end_output();
}

std::size_t BackendConnection::on_data(std::string_view input) {
    // Bytes that answer no request of ours must never be taken for the response to the next.
    const bool came_while_idle = sent_before_stream_ != 0 && !has_sent();
    if (events_ == nullptr || came_while_idle || current_.response_ended) {
        on_error({});
        return input.size();
    }
    current_.has_received = true;
    std::size_t used = 0;
    while (events_ != nullptr && !current_.response_ended && used < input.size()) {
        const std::string_view rest = input.substr(used);
        const std::size_t step = current_.has_head ? read_body(rest) : read_head(rest);
        if (step == 0) break;
        used += step;
    }
    return used;
}

std::size_t BackendConnection::read_head(std::string_view input) {
    ResponseHead& head = parsed_response;
    const http1::Progress progress = head_parser_.parse(input, max_header_bytes_, head);
    if (progress.refused()) fail(fault_of(progress));
    if (progress.status != http1::Status::complete) return 0;

    if (head.status == 101 && (!current_.offers_upgrade || head.upgrade.empty())) {
        fail({Kind::malformed, {}, "a switch of protocols that was not offered"});
        return 0;
    }
    if (head.status == 101 && current_.is_chunked && !current_.request_ended) {
        fail({Kind::cancelled, {}, "a switch of protocols amid a chunked request"});
        return 0;
    }
    if (head.status < 200 && head.status != 101) {
        events_->on_interim(head);
        return progress.consumed;
    }
    current_.is_tunnel = opens_tunnel(head.status, current_.is_connect);
    if (current_.is_tunnel) {
        head.framing = Framing::until_close;
        current_.request_ended = current_.is_chunked = false;
    } else if (current_.is_head) {
        head.framing = Framing::none;
    }
    current_.has_head = true;
    // Some servers skip the body of a request that offers an upgrade, and take it for the next request.
    current_.keep_alive = head.keep_alive && head.framing != Framing::until_close &&
                          !(current_.offers_upgrade && current_.has_body);
    body_parser_.start(head.framing, head.content_length);

    const bool body_follows = has_body(head);
    events_->on_response_head(head);
    if (!body_follows) end_response({}, progress.consumed < input.size() || connection_.has_read_only_part());
    return progress.consumed;
}

std::size_t BackendConnection::read_body(std::string_view input) {
    const auto step = body_parser_.parse(input, max_header_bytes_, parsed_trailers);
    if (step.refused()) fail(fault_of(step));
    if (!step.data.empty()) events_->on_response_body(step.data);
    if (step.status == http1::Status::complete)
        end_response(parsed_trailers, step.consumed < input.size() || connection_.has_read_only_part());
    return step.consumed;
}

net::Connection::SpliceTarget BackendConnection::splice_target() {
    if (events_ == nullptr || !current_.has_head) return {};
    return {events_->splice_target(), body_parser_.plain_bytes_ahead()};
}

void BackendConnection::on_spliced(std::size_t count) {
    const bool is_complete = body_parser_.skip(count);
    events_->on_response_spliced(count);
    if (is_complete) end_response({}, connection_.has_unread_input());
}

void BackendConnection::end_response(Trailers trailers, bool has_surplus) {
    if (events_ == nullptr) return;
    current_.response_ended = true;
    if (has_surplus) current_.keep_alive = false;
    events_->on_response_end(trailers);
}

void BackendConnection::on_eof() {
    if (events_ != nullptr && current_.has_head && body_parser_.ends_at_close()) {
        if (!connection_.may_be_cut()) {
            end_response({}, false);
            return;
        }
        // RFC 9112, 9.8: only the closing alert shows that such a body is whole.
        on_error({0, net::Fault::Tls::protocol, "a response without a length ended without a closing alert"});
    } else {
        // A FIN acknowledges all that its sender had received. A reset does not, and proves nothing.
        current_.was_never_received =
            events_ != nullptr && !current_.has_received &&
            connection_.unacknowledged_bytes() >= connection_.bytes_sent() - sent_before_stream_;
        on_error({});
    }
}

void BackendConnection::on_error(const net::Fault& fault) {
    if (events_ == nullptr) {
        discard();
    } else if (!connection_.has_connected()) {
        fail({Kind::connect, fault});
    } else {
        const bool is_stale = sent_before_stream_ != 0 && !current_.has_received;
        fail({is_stale ? Kind::stale : Kind::closed, fault});
    }
}

void BackendConnection::fail(const BackendFault& fault) {
    connection_.close();
    std::exchange(events_, nullptr)->on_backend_fault(fault);
}

void BackendConnection::on_connected() {
    events_->on_backend_connected();
}

void BackendConnection::on_drained() {
    if (events_ != nullptr) events_->on_backend_drained();
}

}  // namespace evenkeel::http
