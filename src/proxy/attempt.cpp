#include "attempt.h"

#include <fmt/format.h>

#include "error_replies.h"
#include "evenkeel/base/grpc_status.h"
#include "evenkeel/http/grpc.h"

namespace evenkeel::proxy {
namespace {

using health::Failure;

constexpr Duration while_the_client_stays = 24h * 365;

AttemptError error_of(const http::BackendFault& fault) {
    using Kind = http::BackendFault::Kind;
    switch (fault.kind) {
        case Kind::connect: return AttemptError::connect_failed;
        case Kind::stale:
        case Kind::refused: return AttemptError::stale_connection;
        case Kind::crowded_out: return AttemptError::crowded_out;
        case Kind::cancelled: return AttemptError::cancelled;
        case Kind::malformed: return AttemptError::malformed;
        case Kind::too_large: return AttemptError::response_head_too_large;
        case Kind::head_refused: return AttemptError::request_head_too_large;
        case Kind::closed: break;
    }
    return fault.reset_code ? AttemptError::stream_reset : AttemptError::closed;
}

Failure failure_of(const http::BackendFault& fault) {
    if (fault.kind == http::BackendFault::Kind::malformed) return Failure::malformed;
    return fault.transport.tls == net::Fault::Tls::none ? Failure::reset : Failure::tls;
}

}  // namespace

Attempt::Attempt(event::Loop& loop, RequestContext& context, Owner& owner)
    : loop_(loop),
      context_(context),
      owner_(owner),
      lease_(loop, context.selector, *this),
      timer_(loop, event::Callback::to<&Attempt::on_timeout>(this)) {}

bool Attempt::start(Reuse reuse) {
    stop();
    if (access::Entry* entry = context_.client->accounting.entry) {
        try_index_ = entry->tries;
        note_attempt(entry, lease_);
    }
    set_host();
    stream_ = open_stream(reuse);
    if (stream_ == nullptr) return false;
    lease_.note_connection(stream_->is_connected());
    context_.request.send_to(*stream_);
    restart_timer();
    return true;
}

void Attempt::stop() {
    if (stream_ != nullptr) std::exchange(stream_, nullptr)->discard();
    timer_.cancel();
    state_ = State::idle;
}

void Attempt::finish() {
    if (stream_ != nullptr && lease_.is_current())
        std::exchange(stream_, nullptr)->release_to(connections(), keepalive_timeout());
    stop();
    lease_.end();
}

access::Try* Attempt::logged_try() const {
    access::Entry* entry = context_.client->accounting.entry;
    return entry != nullptr && try_index_ < entry->tries ? &entry->tried[try_index_] : nullptr;
}

void Attempt::log_failure(AttemptError error, const http::BackendFault& fault) const {
    access::Try* logged = logged_try();
    if (logged == nullptr) return;
    if (error == AttemptError::backend_hung) {
        if (state_ != State::streaming) logged->outcome = "http_response_timeout";
    } else {
        logged->outcome = state_ == State::streaming ? "http_response_incomplete"
                                                     : replies::to_error(error, fault.transport).proxy_error;
    }
}

void Attempt::set_host() {
    const upstream::Member& member = *lease_.member();
    ForwardedRequest& request = context_.request;
    std::string_view host = request.head().host;
    if (host.empty()) host = member.default_host();
    if (const std::optional<std::string>& fixed = context_.upstream().host_header;
        fixed && !request.has_routes_host())
        host = *fixed;
    request.set_host(host);
    if (member.uses_tls() || !server_name_.empty()) server_name_ = member.server_name_for(host);
}

/// Null if the backend would refuse the head.
http::BackendStream* Attempt::open_stream(Reuse reuse) {
    const auto max_header_bytes = static_cast<std::size_t>(context_.listener->max_header_bytes);
    const config::HttpVersion protocol = context_.upstream().protocol;
    const auto destination = [&] {
        return lease_.member()->destination_for(context_.client->connection(), *context_.peer, server_name_);
    };
    if (protocol == config::HttpVersion::http2 && lease_.is_current()) {
        const http::HeadSize size(context_.request.head());
        http::ConnectionPool& pool = connections();
        if (pool.refuses(size)) return nullptr;
        if (http::BackendStream* shared = pool.reuse_http2(size, *this, max_header_bytes)) return shared;
        return &pool.dial_http2(loop_, destination(), keepalive_timeout(), size, *this, max_header_bytes);
    }
    if (reuse == Reuse::allowed && is_reuse_safe()) {
        if (http::BackendStream* reused = connections().reuse_http1(*this, max_header_bytes)) return reused;
    }
    return &http::dial(loop_, destination(), protocol, *this, max_header_bytes);
}

bool Attempt::is_reuse_safe() {
    if (context_.state.authenticates_connection || context_.is_repeatable()) return true;
    http::ConnectionPool& pool = connections();
    const std::optional<Duration> idle_since = pool.idle_since();
    if (!idle_since ||
        !lease_.member()->should_avoid_reuse(loop_.running_time() - *idle_since,
                                             context_.client->is_first_on_connection(), loop_.now()))
        return true;
    pool.close_longest_idle();
    return false;
}

/// The connections that this request may use, and to which its own connection returns.
http::ConnectionPool& Attempt::connections() {
    const bool is_authenticated = context_.state.authenticates_connection;
    if (!is_authenticated && context_.upstream().send_proxy_protocol == config::ProxyProtocol::off)
        return lease_.member()->connections(server_name_);
    std::unique_ptr<PrivateConnections>& own = *context_.private_connections;
    if (!own) own = std::make_unique<PrivateConnections>();
    return own->to(lease_.member(), server_name_, is_authenticated);
}

Duration Attempt::keepalive_timeout() const {
    return context_.state.authenticates_connection ? while_the_client_stays
                                                   : context_.upstream().keepalive_timeout;
}

void Attempt::send_body(std::string_view data) {
    check_for_stalled_upload();
    stream_->send_body(data);
    if (stream_->is_connected()) restart_timer();
}

net::Connection* Attempt::upload_target() {
    check_for_stalled_upload();
    return stream_->bare_output();
}

void Attempt::send_end(http::Trailers trailers) {
    stream_->send_end(trailers);
    if (stream_->is_connected()) restart_timer();
}

void Attempt::resume() {
    stream_->resume();
    if (state_ != State::streaming) return;
    if (waited() >= client_stall) context_.state.client_has_stalled = true;
    restart_timer();
}

void Attempt::on_backend_drained() {
    restart_timer();
    owner_.on_backend_drained(*this);
}

void Attempt::on_response_head(const http::ResponseHead& head) {
    status_ = head.status;
    if (access::Try* logged = logged_try()) {
        logged->outcome = {};
        logged->status = status_;
    }
    has_length_ = head.framing == http::Framing::length;
    has_body_begun_ = false;
    lease_.note_response(head.status,
                         context_.state.progress.upload_has_ended() ? std::optional(waited()) : std::nullopt);
    if (!head.keep_alive) lease_.note_sign_of_stopping();
    if (context_.upstream().passive.fail_statuses[static_cast<std::size_t>(head.status)]) {
        check_for_stalled_upload();
        assign_blame(AttemptError::status);
    }
    check_grpc_status(head.fields);
    owner_.on_response_head(*this, head);
}

void Attempt::accept_response() {
    state_ = State::streaming;
    if (access::Entry* entry = context_.client->accounting.entry) {
        entry->backend = lease_.member()->backend->address_text;  // Another attempt may have started since.
        entry->backend_time = lease_.age();
    }
    // The status of a gRPC call comes at its end.
    if (context_.state.progress.is_tunnel() || (lease_.is_trial() && !context_.state.grpc)) {
        lease_.succeed_so_far();
    } else {
        lease_.succeed_unless_it_soon_fails();
    }
    restart_timer();
}

void Attempt::on_response_end(http::Trailers trailers) {
    check_grpc_status(trailers);
    lease_.succeed();
    owner_.on_response_end(*this, trailers);
}

void Attempt::on_backend_fault(const http::BackendFault& fault) {
    const AttemptError error = error_of(fault);
    if (!context_.state.progress.response_has_ended()) {
        lease_.note_sign_of_stopping();
        if (fault.kind == http::BackendFault::Kind::closed) check_for_stalled_upload();
        assign_blame(error, fault);
    }
    owner_.on_error(*this, error, fault);
}

void Attempt::note_client_gone() {
    if (is_active()) assign_blame(AttemptError::cancelled);
}

Attempt::State Attempt::state_before_response() const {
    if (!stream_->is_connected()) return State::connecting;
    const bool wants_body =
        context_.state.progress.upload == Progress::Upload::streaming && !stream_->is_congested();
    return wants_body ? State::awaiting_body : State::awaiting_head;
}

void Attempt::restart_timer() {
    if (state_ != State::streaming) state_ = state_before_response();
    if (timer_.is_set()) loop_.coalescer().note_wait(waited());
    waiting_since_ = loop_.running_time();
    timer_.expire_in(timeout());
}

Duration Attempt::timeout() const {
    switch (state_) {
        case State::connecting: return context_.upstream().connect_timeout;
        case State::awaiting_body: return context_.listener->idle_timeout;
        case State::awaiting_head:
            return context_.state.response_timeout.value_or(context_.upstream().response_timeout);
        case State::idle:
        case State::streaming: break;
    }
    return context_.listener->tunnel_timeout;
}

void Attempt::on_timeout() {
    AttemptError error =
        state_ == State::connecting ? AttemptError::connect_timeout : AttemptError::upload_timeout;
    if (state_ == State::awaiting_head || state_ == State::streaming) {
        // A peer that is still taking what the kernel holds for it is slow, not silent.
        Duration stall = stream_->output_stall();
        if (state_ == State::streaming) stall = std::min(stall, context_.client->output_stall());
        if (stall < timeout()) {
            timer_.expire_in(timeout() - stall);
            return;
        }
        error = state_ == State::streaming ? AttemptError::stream_timeout : AttemptError::response_timeout;
    }
    if (error == AttemptError::stream_timeout)
        context_.state.client_is_behind = context_.client->is_congested();
    assign_blame(error);
    if (error == AttemptError::response_timeout) stream_->note_timeout();
    owner_.on_error(*this, error, {});
}

std::optional<Duration> Attempt::backend_silence() const {
    if (state_ == State::idle) return std::nullopt;
    if (state_ == State::connecting) return waited();
    const Progress& progress = context_.state.progress;
    if (!progress.upload_has_ended() || stream_->has_output() || progress.is_tunnel()) return std::nullopt;
    if (state_ != State::streaming) return waited();
    // A stream may have nothing to say. Before its first byte, only a trial request can tell that from a
    // stall.
    const bool owes_body = has_length_ || (!has_body_begun_ && !lease_.is_tied());
    return owes_body && !context_.state.client_is_behind ? std::optional(waited()) : std::nullopt;
}

/// Notes if the backend has been waiting long for more of the request's body.
void Attempt::check_for_stalled_upload() {
    if (!context_.state.progress.upload_has_ended() && stream_->is_connected() && !stream_->has_output() &&
        waited() >= client_stall)
        context_.state.client_has_stalled = true;
}

void Attempt::check_grpc_status(std::span<const http::Field> fields) {
    const config::Upstream& settings = context_.upstream();
    if (settings.protocol != config::HttpVersion::http2) return;
    const int status = http::grpc::status_in(fields).value_or(http::grpc::ok);
    const auto code = static_cast<std::size_t>(status);
    if (code < grpc_status_names.size() && settings.passive.fail_grpc_statuses[code]) {
        assign_blame(AttemptError::grpc_status, {}, status);
    } else if (status == http::grpc::deadline_exceeded || status == http::grpc::cancelled) {
        assign_blame(AttemptError::cancelled);
    } else if (status != http::grpc::ok && code < grpc_status_names.size()) {
        lease_.note_rejection(status);
    }
}

Facts Attempt::facts() const {
    const RequestContext::State& request = context_.state;
    return {.progress = request.progress,
            .is_grpc = request.grpc.has_value(),
            .is_past_deadline = request.grpc && loop_.running_time() >= request.grpc->overdue_at,
            .is_buffered = context_.request.is_whole(),
            .is_repeatable = context_.request.is_whole() && context_.is_repeatable(),
            .resends = request.resends,
            .crowdings_out = request.crowdings_out,
            .client_has_stalled = request.client_has_stalled,
            .client_is_behind = request.client_is_behind,
            .is_connected = stream_->is_connected(),
            .has_sent = stream_->has_sent(),
            .backend_is_in_service = context_.selector.pool().may_keep(*lease_.member()),
            .has_length = has_length_,
            .status = status_};
}

void Attempt::assign_blame(AttemptError error, const http::BackendFault& fault, int code) {
    Facts known = facts();
    known.client_chose_wrong_name = fault.transport.is_wrong_name && !server_name_.empty();
    known.connection_was_blamed = fault.is_repeat;
    switch (blame_for(error, known)) {
        case Blame::none: break;
        case Blame::client: lease_.excuse(); break;
        case Blame::backend: blame_backend(error, fault, code); break;
        case Blame::silence:
            lease_.fail_in_silence(Failure::timeout, "no response within " + format_duration(timeout()),
                                   timeout());
            break;
        case Blame::deadline:
            lease_.suspect_silence(
                Failure::timeout,
                "no response within the call's deadline of " + format_duration(context_.state.grpc->deadline),
                waited(), state_ == State::streaming);
            break;
    }
}

void Attempt::blame_backend(AttemptError error, const http::BackendFault& fault, int code) {
    switch (error) {
        case AttemptError::connect_failed: lease_.fail_to_connect(fault.transport); break;
        case AttemptError::connect_timeout: lease_.fail_to_connect_in_time(); break;
        case AttemptError::status: lease_.fail(Failure::status, fmt::format("status {}", status_)); break;
        case AttemptError::grpc_status:
            lease_.fail(Failure::status,
                        fmt::format("gRPC status {}", grpc_status_names.at(static_cast<std::size_t>(code))));
            break;
        case AttemptError::response_timeout:
            lease_.fail(Failure::timeout, "no response within " + format_duration(timeout()));
            break;
        case AttemptError::stream_timeout:
            lease_.fail(Failure::timeout, "the response stopped for " + format_duration(timeout()));
            break;
        default: lease_.fail(failure_of(fault), fault.describe());
    }
}

}  // namespace evenkeel::proxy
