#include "exchange.h"

#include "error_replies.h"
#include "evenkeel/base/log.h"
#include "evenkeel/http/grpc.h"
#include "evenkeel/route/request.h"

namespace evenkeel::proxy {
namespace {

using upstream::Shortage;
using Mode = Progress::Mode;
using Response = Progress::Response;
using Upload = Progress::Upload;

/// A client's clock starts before ours, so it gives up a little before we would.
constexpr double most_of_a_deadline = 0.8;

Upload upload_of(const http::RequestHead& head) {
    if (!http::has_body(head)) return Upload::ended;
    return head.expects_continue ? Upload::awaiting_continue : Upload::streaming;
}

}  // namespace

Exchange::Exchange(Worker& worker) : worker_(worker), first_attempt_(worker.loop(), context_, *this) {}

void Exchange::begin(Downstream& downstream, http::ClientStream& client, const RouteMatch& match) {
    const http::RequestHead& head = match.request.head;
    context_.listener = &downstream.frontend.settings();
    context_.peer = &downstream.address;
    context_.private_connections = &downstream.private_connections;
    context_.client = &client;
    client.attach(*this);
    ForwardedRequest& request = context_.request;
    request.assign(head, downstream.address, context_.listener->trusted_proxies,
                   match.request.tls != nullptr);
    context_.state = {.progress = {upload_of(head)},
                      .authenticates_connection = request.authenticates_connection()};
    uploaded_bytes_ = 0;
    const config::Route* route = match.request.route;
    if (route != nullptr || !match.request.request_id.empty()) request.follow(match);
    if (route != nullptr) context_.state.response_timeout = route->response_timeout;
    if (match.is_auth_check) {
        response_.begin(client);
    } else {
        response_.begin(client, {*context_.listener, match.request, worker_.compression(), this});
    }

    const std::shared_ptr<upstream::Pool>& pool = match.choice.target.pool;
    const bool speaks_http1 = pool->settings().protocol == config::HttpVersion::http1;
    if (!speaks_http1) note_grpc_call(head);
    const balance::Key key = pool->algorithm().key_of(match.request);
    context_.selector.begin(pool, {key, read_sticky_cookie(match)}, traits_of(match, key));

    if (pool->settings().retry.hedge.enabled) hedge_delay_ = &pool->hedge_delay(match.choice.target.route);

    // Any other upgrade is only an offer, which a server may ignore.
    if (!head.upgrade.empty() && !speaks_http1 &&
        to_lower(head.upgrade).find("websocket") == std::string::npos)
        request.drop_upgrade();
    const bool wants_tunnel = !request.head().upgrade.empty() || head.method == "CONNECT";
    if (wants_tunnel && (!client.can_upgrade() || !speaks_http1)) {
        fail(replies::no_upgrade);
    } else if (resume_private_connection() || context_.selector.select(attempt_->lease())) {
        start(*attempt_);
    } else {
        queue_or_fail(*attempt_, replies::no_backend);
    }
}

void Exchange::catch_up(std::string_view body, std::optional<http::Trailers> end) {
    // Each step may be the last.
    if (context_.client != nullptr && !body.empty()) on_request_body(body);
    if (context_.client != nullptr && end) on_request_end(*end);
}

void Exchange::note_grpc_call(const http::RequestHead& head) {
    if (!http::grpc::is_content_type(route::field_of(head, "content-type"))) return;
    const std::optional<Duration> deadline = http::grpc::parse_timeout(route::field_of(head, "grpc-timeout"));
    context_.state.grpc = RequestContext::GrpcCall();
    if (deadline)
        context_.state.grpc = {*deadline,
                               worker_.loop().running_time() + scaled(*deadline, most_of_a_deadline)};
}

/// Returns the identity of the backend that the client is tied to.
std::optional<std::uint64_t> Exchange::read_sticky_cookie(const RouteMatch& match) {
    if (!match.choice.target.pool->settings().sticky_cookie && match.choice.cookie.empty())
        return std::nullopt;
    if (!stickiness_) stickiness_ = std::make_unique<Stickiness>();
    response_.add(*stickiness_);
    return stickiness_->read(match.request.head, match.choice, match.request.is_https());
}

health::RequestTraits Exchange::traits_of(const RouteMatch& match, balance::Key key) const {
    const http::RequestHead& head = match.request.head;
    const bool is_grpc = context_.state.grpc.has_value();
    const bool may_be_logged_in = context_.state.authenticates_connection || *context_.private_connections;
    if (!match.choice.target.pool->has_tied_requests() && !is_grpc && !may_be_logged_in) return {};
    // Our own cookie is the same for all of a backend's clients, but the application's are not.
    const std::uint64_t client =
        key ? *key : stable_hash(route::field_of(head, "Cookie"), balance::hash_of(match.request.client));
    const auto url = static_cast<std::uint32_t>(stable_hash(head.target));
    return {is_grpc ? url | 2U : route::kind_of(head.target), url, static_cast<std::uint32_t>(client),
            is_grpc};
}

bool Exchange::resume_private_connection() {
    PrivateConnections* own = context_.private_connections->get();
    std::shared_ptr<upstream::Member> member =
        own != nullptr ? own->logged_in_to(context_.selector.pool()) : nullptr;
    if (!member) return false;
    context_.state.authenticates_connection = true;
    context_.selector.assign(attempt_->lease(), std::move(member));
    return true;
}

/// False if that was the end of the exchange.
bool Exchange::start(Attempt& attempt, Attempt::Reuse reuse) {
    if (!attempt.start(reuse)) {
        fail(replies::to_error(AttemptError::request_head_too_large, {}));
        return false;
    }
    if (hedge_delay_ != nullptr) begin_hedge();
    return true;
}

void Exchange::begin_hedge() {
    if (!Hedge::suits(context_)) return;
    if (!spare_hedge_)
        spare_hedge_ = std::make_unique<Hedge>(worker_.loop(), context_, first_attempt_,
                                               static_cast<Attempt::Owner&>(*this));
    hedge_ = spare_hedge_.get();
    hedge_->begin(*std::exchange(hedge_delay_, nullptr));
}

/// After the selector has found no backend.
void Exchange::queue_or_fail(Attempt& attempt, const http::Reply& reply) {
    upstream::Selector& selector = context_.selector;
    attempt.stop();
    if (selector.wait(attempt.lease(), *this)) {
        client().pause();
    } else if (selector.shortage() == Shortage::overload) {
        fail(replies::overloaded);
    } else {
        fail(selector.shortage() == Shortage::no_room ? replies::queue_full : reply);
    }
}

void Exchange::on_dequeued() {
    if (start(*attempt_) && !attempt_->stream().is_congested()) client().resume();
}

void Exchange::on_rejected(Shortage shortage) {
    switch (shortage) {
        case Shortage::no_backend: fail(replies::no_backend); break;
        case Shortage::no_room: fail(replies::queue_timeout); break;
        case Shortage::no_verdict: fail(replies::no_verdict); break;
        case Shortage::overload: fail(replies::overloaded); break;
    }
}

void Exchange::on_request_body(std::string_view data) {
    uploaded_bytes_ += data.size();
    if (access::Entry* entry = client().accounting.entry) entry->bytes_in += data.size();
    if (const std::optional<std::int64_t>& limit = context_.listener->max_body_bytes;
        limit && !progress().is_tunnel() && uploaded_bytes_ > static_cast<std::uint64_t>(*limit)) {
        fail(replies::body_too_large);
        return;
    }
    progress().upload = Upload::streaming;
    ForwardedRequest& request = context_.request;
    // Until something is sent all is kept, so that the request can still move; back-pressure bounds that.
    if (request.body_size() + data.size() > ForwardedRequest::largest_replayed_body &&
        attempt_->is_active() && attempt_->stream().has_sent())
        request.forget_body();
    request.add_body(data);
    if (!attempt_->is_active()) return;
    attempt_->send_body(data);
    if (attempt_->stream().is_congested()) client().pause();
}

/// A bare body has a length, so `max_body_bytes` has been checked.
net::Connection* Exchange::upload_target() {
    const bool needs_no_copy =
        !context_.request.fits_replay_buffer() && attempt_->is_active() && attempt_->stream().has_sent();
    return needs_no_copy ? attempt_->upload_target() : nullptr;
}

void Exchange::on_request_spliced(std::size_t count) {
    context_.request.forget_body();
    uploaded_bytes_ += count;
    if (access::Entry* entry = client().accounting.entry) entry->bytes_in += count;
    attempt_->restart_timer();
    client().pause();  // Until the pipe is empty.
}

void Exchange::on_request_end(http::Trailers trailers) {
    progress().upload = Upload::ended;
    trailers = context_.request.add_end(trailers);
    if (!attempt_->is_active()) return;
    attempt_->send_end(trailers);
    if (hedge_delay_ != nullptr) begin_hedge();
    finish_if_done();
}

void Exchange::on_client_drained() {
    if (response_.is_behind()) return;
    context_.state.client_is_behind = false;
    if (attempt_->is_active() && !rest_.is_linked()) attempt_->resume();
}

void Exchange::on_filter_caught_up() {
    if (progress().response_has_ended()) {
        finish_if_done();
    } else if (!client().is_congested()) {
        on_client_drained();
    }
}

void Exchange::on_client_gone() {
    attempt_->note_client_gone();
    context_.client = nullptr;
    finish();
}

bool Exchange::is_still_delivering() const {
    return attempt_->stream().is_still_delivering(net::stall_limit_after_reset);
}

void Exchange::on_backend_drained(Attempt& /*attempt*/) {
    client().resume();
    finish_if_done();
}

void Exchange::on_interim(Attempt& attempt, const http::ResponseHead& head) {
    if (is_racing()) attempt_ = &hedge_->keep(attempt);
    progress().response = Response::interim;
    client().send_interim(head);
    if (client().is_congested()) attempt.pause();
    if (head.status == 100 && progress().upload == Upload::awaiting_continue) {
        progress().upload = Upload::streaming;
        attempt.restart_timer();
    }
}

void Exchange::on_response_head(Attempt& attempt, const http::ResponseHead& head) {
    if (is_racing()) {
        attempt_ = hedge_->is_good_answer(attempt) ? &hedge_->keep(attempt) : &hedge_->drop(attempt);
        if (attempt_ != &attempt) return;
    }
    const config::Upstream& settings = context_.upstream();
    // The first test spares most responses the gathering of facts.
    if (settings.retry.on.statuses[static_cast<std::size_t>(head.status)] &&
        retry(attempt, decide_retry(AttemptError::status, attempt.facts(), settings)))
        return;

    if (hedge_ != nullptr) hedge_->note_answer(attempt);
    // A login on the connection goes through 401s, and needs the connection.
    if (response_.intercepts(head.status) && !context_.state.authenticates_connection) {
        intercept(attempt, head);
        return;
    }
    progress().response = Response::streaming;
    set_mode(head);
    if (head.framing != http::Framing::length && !progress().is_tunnel() &&
        settings.protocol == config::HttpVersion::http1)
        pacer_.emplace();
    attempt.accept_response();
    context_.request.clear();
    response_.send_head(head, *attempt.lease().member()->backend);
}

void Exchange::intercept(Attempt& attempt, const http::ResponseHead& head) {
    attempt.accept_response();
    attempt.lease().succeed();
    context_.client = nullptr;
    response_.reply_with_page({.status = head.status, .body = {}, .fields = head.fields});
    finish();
}

void Exchange::set_mode(const http::ResponseHead& head) {
    // A login lasts only as long as both connections, and those last only if the upload ends.
    const bool keeps_login = context_.state.authenticates_connection && head.keep_alive;
    const bool wants_upload =
        (head.status < 300 || keeps_login) && progress().upload != Upload::awaiting_continue;
    if (keeps_login && wants_upload) client().keep_upload();
    if (http::opens_tunnel(head.status, context_.request.head().method == "CONNECT")) {
        progress().mode = Mode::tunnel;
        progress().upload = Upload::streaming;
    } else {
        progress().mode = wants_upload ? Mode::duplex : Mode::response_only;
    }
}

void Exchange::on_response_body(Attempt& attempt, std::string_view data) {
    response_.send_body(data);
    apply_back_pressure(attempt);
    // While the client still sends, it may be waiting for each piece.
    if (pacer_ && pacer_->should_rest_after(data.size(), worker_.loop().now()) &&
        progress().upload_has_ended() && worker_.short_timer().add(rest_))
        attempt.pause();
}

void Exchange::end_rest() {
    if (!client().is_congested()) on_client_drained();
}

void Exchange::on_response_spliced(Attempt& attempt, std::size_t count) {
    response_.note_spliced(count);
    apply_back_pressure(attempt);
}

void Exchange::apply_back_pressure(Attempt& attempt) {
    context_.state.client_is_behind = client().is_congested() || response_.is_behind();
    if (context_.state.client_is_behind) attempt.pause();
    attempt.restart_timer();
}

void Exchange::on_response_end(Attempt& /*attempt*/, http::Trailers trailers) {
    progress().response = Response::ended;
    response_.send_end(trailers);
    finish_if_done();
}

void Exchange::on_error(Attempt& attempt, AttemptError error, const http::BackendFault& fault) {
    if (!progress().response_has_ended()) attempt.log_failure(error, fault);
    if (is_racing()) {
        attempt_ = &hedge_->drop(attempt);
        return;
    }
    const RetryDecision decision = decide_retry(error, attempt.facts(), context_.upstream());
    if (error == AttemptError::stale_connection) ++context_.state.resends;
    if (error == AttemptError::crowded_out) ++context_.state.crowdings_out;
    if (retry(attempt, decision) || error == AttemptError::backend_hung) return;

    if (error == AttemptError::stale_connection || error == AttemptError::crowded_out) {
        // The backend is not blamed, so no metric or health line would tell of this.
        static log::Throttle throttle;
        if (throttle.allows(worker_.loop().now()))
            log::warn("upstream={} backend={} dropped a request that cannot be sent again: {}",
                      context_.upstream().name, attempt.lease().member()->backend->name, fault.describe());
    }
    const http::Reply& reply = replies::to_error(error, fault.transport);
    if (decision.may_queue) {
        queue_or_fail(attempt, reply);
    } else {
        const bool is_reset = error == AttemptError::stream_reset || error == AttemptError::cancelled;
        fail(reply, is_reset && !progress().response_has_ended() ? fault.reset_code : std::nullopt);
    }
}

/// False leaves everything as it was.
bool Exchange::retry(Attempt& attempt, const RetryDecision& decision) {
    switch (decision.target) {
        case RetryDecision::Target::none: return false;
        case RetryDecision::Target::same_backend: start(attempt, Attempt::Reuse::new_connection); break;
        case RetryDecision::Target::other_backend:
            if (!context_.selector.select(attempt.lease(), decision.budget, decision.recall)) return false;
            start(attempt);
            break;
    }
    return true;
}

void Exchange::finish_if_done() {
    if (!progress().response_has_ended()) return;
    // A backend that accepted an upload early, or a tunnel's other half, still gets the client's rest.
    if (progress().mode != Mode::response_only &&
        (!progress().upload_has_ended() || attempt_->stream().has_output()))
        return;
    finish_after_filters();
}

/// The backend is let go at once, but the client may still be owed the last of a whole response.
void Exchange::finish_after_filters() {
    if (!progress().response_has_ended() || !response_.is_behind()) {
        finish();
        return;
    }
    progress().mode = Mode::response_only;
    attempt_->finish();
}

/// The client gets `reply`, unless a response has begun, which is then cut.
void Exchange::fail(const http::Reply& reply, std::optional<std::uint32_t> reset_code) {
    if (reset_code) client().note_reset(*reset_code);
    if (!progress().response_has_begun()) {
        context_.client = nullptr;
        response_.reply(reply);
    }
    finish_after_filters();
}

void Exchange::finish() {
    first_attempt_.finish();
    if (hedge_ != nullptr) std::exchange(hedge_, nullptr)->end();
    attempt_ = &first_attempt_;
    hedge_delay_ = nullptr;
    pacer_.reset();
    rest_.unlink();
    context_.selector.end();
    context_.request.clear();
    if (http::ClientStream* client = std::exchange(context_.client, nullptr)) {
        if (client->accounting.entry != nullptr && !progress().response_has_ended())
            client->accounting.entry->note_error("http_response_incomplete");
        client->release();
    }
    response_.end();
    worker_.recycle(std::unique_ptr<Exchange>(this));
}

}  // namespace evenkeel::proxy
