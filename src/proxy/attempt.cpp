#include "attempt.h"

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
    note_attempt(context_.client->accounting.entry, lease_);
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
    has_length_ = head.framing == http::Framing::length;
    lease_.note_response(head.status,
                         context_.state.progress.upload_has_ended() ? std::optional(waited()) : std::nullopt);
    if (!head.keep_alive) lease_.note_sign_of_stopping();
    if (context_.upstream().passive.fail_statuses[static_cast<std::size_t>(head.status)]) {
        check_for_stalled_upload();
        if (assign_blame(AttemptError::status) == Blame::backend)
            lease_.fail(Failure::status, fmt::format("status {}", head.status));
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
        if (assign_blame(error, fault) == Blame::backend)
            error == AttemptError::connect_failed ? lease_.fail_to_connect(fault.transport)
                                                  : lease_.fail(failure_of(fault), fault.describe());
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
    if (state_ == State::connecting) {
        if (assign_blame(AttemptError::connect_timeout) == Blame::backend) lease_.fail_to_connect_in_time();
        owner_.on_error(*this, AttemptError::connect_timeout, {});
        return;
    }
    if (state_ == State::awaiting_body) {
        assign_blame(AttemptError::upload_timeout);
        owner_.on_error(*this, AttemptError::upload_timeout, {});
        return;
    }
    // A peer that is still taking what the kernel holds for it is slow, not silent.
    Duration stall = stream_->output_stall();
    if (state_ == State::streaming) stall = std::min(stall, context_.client->output_stall());
    if (stall < timeout()) {
        timer_.expire_in(timeout() - stall);
    } else if (state_ == State::awaiting_head) {
        const Blame blame = assign_blame(AttemptError::response_timeout);
        const std::string cause = "no response within " + format_duration(timeout());
        if (blame == Blame::backend) lease_.fail(Failure::timeout, cause);
        if (blame == Blame::silence) lease_.fail_in_silence(Failure::timeout, cause, timeout());
        stream_->note_timeout();
        owner_.on_error(*this, AttemptError::response_timeout, {});
    } else {
        context_.state.client_is_behind = context_.client->is_congested();
        if (assign_blame(AttemptError::stream_timeout) == Blame::backend)
            lease_.fail(Failure::timeout, "the response stopped for " + format_duration(timeout()));
        owner_.on_error(*this, AttemptError::stream_timeout, {});
    }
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
        if (assign_blame(AttemptError::grpc_status) == Blame::backend)
            lease_.fail(Failure::status, fmt::format("gRPC status {}", grpc_status_names.at(code)));
    } else if (status == http::grpc::deadline_exceeded || status == http::grpc::cancelled) {
        assign_blame(AttemptError::cancelled);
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

/// Reports `client` and `deadline` to the lease. The caller reports any other blame, since it knows the
/// cause.
Blame Attempt::assign_blame(AttemptError error, const http::BackendFault& fault) {
    Facts known = facts();
    known.client_chose_wrong_name = fault.transport.is_wrong_name && !server_name_.empty();
    known.connection_was_blamed = fault.is_repeat;
    const Blame blame = blame_for(error, known);
    if (blame == Blame::client) lease_.excuse();
    if (blame == Blame::deadline)
        lease_.suspect_silence(
            Failure::timeout,
            "no response within the call's deadline of " + format_duration(context_.state.grpc->deadline),
            waited(), state_ == State::streaming);
    return blame;
}

}  // namespace evenkeel::proxy
