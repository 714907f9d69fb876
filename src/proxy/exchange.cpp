#include "exchange.h"

#include <cerrno>

#include "evenkeel/base/uri.h"
#include "evenkeel/http/grpc.h"

namespace evenkeel::proxy {
namespace {

using health::Failure;
using upstream::Shortage;
using Budget = upstream::Lease::Budget;
using Recall = upstream::Lease::Recall;
using Kind = http::BackendFault::Kind;

constexpr std::size_t largest_replayed_body = 65536;
/// To the same backend, when it has merely ended a connection or refused a stream.
constexpr int most_resends = 2;
/// Each of these means that the backend has taken other requests, so ours is getting nearer.
constexpr int most_crowdings_out = 250;
constexpr Duration while_the_client_stays = 24h * 365;
/// A client's clock starts before ours, so it gives up a little before we would.
constexpr double most_of_a_deadline = 0.8;

constexpr http::Reply no_backend{502, "Bad Gateway: no backend is available\n", "destination_unavailable"};
constexpr http::Reply refused{502, "Bad Gateway: the backend refused the connection\n", "connection_refused"};
constexpr http::Reply unreachable{502, "Bad Gateway: the backend cannot be reached\n",
                                  "destination_unavailable"};
constexpr http::Reply short_of_resources{502, "Bad Gateway: out of connections\n", "proxy_internal_error"};
constexpr http::Reply terminated{502, "Bad Gateway: the backend closed the connection\n",
                                 "connection_terminated"};
constexpr http::Reply malformed{502, "Bad Gateway: the backend's response is malformed\n",
                                "http_protocol_error"};
constexpr http::Reply too_large{502, "Bad Gateway: the backend's response head is too large\n",
                                "http_response_header_section_size"};
constexpr http::Reply bad_certificate{502, "Bad Gateway: the backend's certificate was refused\n",
                                      "tls_certificate_error"};
constexpr http::Reply tls_failed{502, "Bad Gateway: TLS with the backend failed\n", "tls_protocol_error"};
constexpr http::Reply removed{502, "Bad Gateway: the backend was taken out of service\n",
                              "destination_unavailable"};
constexpr http::Reply no_upgrade{502, "Bad Gateway: an upgrade or CONNECT needs HTTP/1 on both sides\n",
                                 "http_upgrade_failed"};
constexpr http::Reply head_refused{
    431, "Request Header Fields Too Large: the backend takes no head of that size\n", "http_request_error"};
constexpr http::Reply queue_full{503, "Service Unavailable: too many requests are waiting for a backend\n",
                                 "connection_limit_reached"};
constexpr http::Reply queue_timeout{503, "Service Unavailable: no backend had room in time\n",
                                    "connection_limit_reached"};
constexpr http::Reply no_verdict{503, "Service Unavailable: no backend has passed a probe yet\n",
                                 "destination_unavailable"};
constexpr http::Reply slow_connect{504, "Gateway Timeout: the backend did not accept\n",
                                   "connection_timeout"};
constexpr http::Reply slow_response{504, "Gateway Timeout: the backend did not answer\n",
                                    "http_response_timeout"};
constexpr http::Reply slow_upload{408, "Request Timeout: the body took too long\n", "http_request_error"};

const http::Reply& reply_to_connect_error(const net::Fault& fault) {
    if (fault.tls != net::Fault::Tls::none)
        return fault.tls == net::Fault::Tls::certificate ? bad_certificate : tls_failed;
    if (fault.is_local_shortage()) return short_of_resources;
    return fault.error == ECONNREFUSED ? refused : unreachable;
}

}  // namespace

Exchange::Exchange(Worker& worker)
    : worker_(worker),
      lease_(worker.loop(), *this),
      timer_(worker.loop(), event::Callback::to<&Exchange::on_timeout>(this)) {}

void Exchange::begin(Downstream& downstream, http::ClientStream& client, const http::RequestHead& head,
                     const RouteMatch& match) {
    downstream_ = &downstream;
    client_ = &client;
    client.attach(*this);
    request_.assign(head, downstream.address, listener().trusted_proxies,
                    client.connection().tls() != nullptr);
    progress_ = {.request_ended = !http::has_body(head),
                 .awaits_continue = head.expects_continue,
                 .is_authenticated = request_.authenticates_connection()};

    if (!response_edits_.empty()) response_edits_ = {};
    if (match.route != nullptr) {
        request_.follow(*match.route, match.client);
        progress_.response_timeout = match.route->response_timeout;
        if (!match.route->response_headers.empty())
            response_edits_ = FieldEdits(match.route->response_headers, head, match.client);
    }

    const std::shared_ptr<upstream::Pool>& pool = match.side.target.pool;
    if (pool->settings().protocol == config::HttpVersion::http2) note_grpc_call(head);
    const upstream::Affinity affinity = affinity_of(head, match);
    lease_.begin(pool, affinity, traits_of(head, match, affinity));
    // Any other upgrade is only an offer, which a server may ignore.
    if (!head.upgrade.empty() && upstream().protocol != config::HttpVersion::http1 &&
        to_lower(head.upgrade).find("websocket") == std::string::npos)
        request_.drop_upgrade();
    const bool wants_tunnel = !request_.head().upgrade.empty() || head.method == "CONNECT";
    if (wants_tunnel && (!client.can_upgrade() || upstream().protocol != config::HttpVersion::http1)) {
        give_up(no_upgrade);
    } else if (resume_private_connection() || lease_.try_next()) {
        send(true);
    } else {
        wait_or_reply(no_backend);
    }
}

void Exchange::note_grpc_call(const http::RequestHead& head) {
    progress_.is_grpc = http::grpc::is_content_type(route::field_of(head, "content-type"));
    if (!progress_.is_grpc) return;
    if (const std::optional<Duration> deadline =
            http::grpc::parse_timeout(route::field_of(head, "grpc-timeout"))) {
        progress_.deadline = *deadline;
        progress_.overdue_at = worker_.loop().running_time() + scaled(*deadline, most_of_a_deadline);
    }
}

upstream::Affinity Exchange::affinity_of(const http::RequestHead& head, const RouteMatch& match) {
    using Source = config::HashKey::Source;
    const config::Upstream& settings = match.side.target.pool->settings();
    std::optional<std::uint64_t> cookie;
    progress_.is_sticky = settings.sticky_cookie || !match.side.cookie.empty();
    if (progress_.is_sticky) {
        const std::optional<bool> is_forwarded_from_https =
            any_contains(listener().trusted_proxies, downstream_->address)
                ? route::is_forwarded_from_https(head)
                : std::nullopt;
        if (!stickiness_) stickiness_ = std::make_unique<Stickiness>();
        cookie = stickiness_->read(head, match.side,
                                   is_forwarded_from_https.value_or(client_->connection().tls() != nullptr));
    }
    if (settings.balance != config::Balance::hash) return {std::nullopt, cookie};

    const auto& [source, name] = settings.hash_key;
    if (source == Source::client_ip) return {hash_of(match.client), cookie};
    std::string storage;
    const std::string_view named =
        (source == Source::header ? route::field_of : route::cookie_of)(head, name);
    const std::string_view key =
        source == Source::path ? normalised_path(path_of(head.target), storage) : named;
    return {key.empty() ? std::nullopt : std::optional(stable_hash(key)), cookie};
}

health::RequestTraits Exchange::traits_of(const http::RequestHead& head, const RouteMatch& match,
                                          const upstream::Affinity& affinity) const {
    const bool may_be_logged_in = progress_.is_authenticated || downstream_->private_connections;
    if (!match.side.target.pool->has_tied_requests() && !progress_.is_grpc && !may_be_logged_in) return {};
    // Our own cookie is the same for all of a backend's clients, but the application's are not.
    const std::uint64_t client =
        affinity.hash ? *affinity.hash : stable_hash(route::field_of(head, "Cookie"), hash_of(match.client));
    const auto url = static_cast<std::uint32_t>(stable_hash(head.target));
    return {progress_.is_grpc ? url | 2U : route::kind_of(head.target), url,
            static_cast<std::uint32_t>(client), progress_.is_grpc};
}

/// After `try_next` has failed.
void Exchange::wait_or_reply(const http::Reply& reply) {
    if (lease_.shortage() != Shortage::no_backend && backend_ != nullptr) drop_backend();
    timer_.cancel();
    if (lease_.wait()) {
        client_->pause();
    } else {
        give_up(lease_.shortage() == Shortage::no_room ? queue_full : reply);
    }
}

void Exchange::on_dequeued() {
    if (send(true) && !backend_->is_congested()) client_->resume();
}

void Exchange::on_rejected(Shortage shortage) {
    switch (shortage) {
        case Shortage::no_backend: give_up(no_backend); break;
        case Shortage::no_room: give_up(queue_timeout); break;
        case Shortage::no_verdict: give_up(no_verdict); break;
    }
}

bool Exchange::resume_private_connection() {
    PrivateConnections* own = downstream_->private_connections.get();
    std::shared_ptr<upstream::Member> member = own != nullptr ? own->logged_in_to(lease_.pool()) : nullptr;
    if (!member) return false;
    progress_.is_authenticated = true;
    lease_.use(std::move(member));
    return true;
}

/// Those that this request may use, and to which its own returns.
http::ConnectionPool& Exchange::connections() {
    if (!progress_.is_authenticated && upstream().send_proxy_protocol == config::ProxyProtocol::off)
        return lease_.member()->connections(server_name_);
    std::unique_ptr<PrivateConnections>& own = downstream_->private_connections;
    if (!own) own = std::make_unique<PrivateConnections>();
    return own->to(lease_.member(), server_name_, progress_.is_authenticated);
}

Duration Exchange::keep_for() const {
    return progress_.is_authenticated ? while_the_client_stays : upstream().keepalive_timeout;
}

bool Exchange::is_reuse_safe() {
    if (progress_.is_authenticated || can_be_repeated()) return true;
    http::ConnectionPool& pool = connections();
    event::Loop& loop = worker_.loop();
    const std::optional<Duration> idle_since = pool.idle_since();
    if (!idle_since || !lease_.member()->should_avoid_reuse(loop.running_time() - *idle_since,
                                                            client_->is_first_on_connection(), loop.now()))
        return true;
    pool.close_longest_idle();
    return false;
}

bool Exchange::send(bool may_reuse) {
    const upstream::Member& member = *lease_.member();
    note_attempt(log_entry(), lease_);
    std::string_view host = request_.head().host;
    if (host.empty()) host = member.default_host();
    if (const std::optional<std::string>& fixed = upstream().host_header;
        fixed && !request_.has_routes_host())
        host = *fixed;
    request_.set_host(host);
    if (member.uses_tls() || !server_name_.empty()) server_name_ = member.server_name_for(host);

    if (!open_stream(may_reuse)) {
        give_up(head_refused);
        return false;
    }
    lease_.note_connection(backend_->is_connected());
    request_.send_to(*backend_);
    restart_timer();
    return true;
}

/// False if the backend would refuse the head.
bool Exchange::open_stream(bool may_reuse) {
    const auto max_header_bytes = static_cast<std::size_t>(listener().max_header_bytes);
    const auto destination = [&] {
        return lease_.member()->destination_for(client_->connection(), downstream_->address, server_name_);
    };
    if (upstream().protocol == config::HttpVersion::http2 && lease_.is_current()) {
        const http::HeadSize size(request_.head());
        http::ConnectionPool& pool = connections();
        if (pool.refuses(size)) return false;
        backend_ = pool.reuse_http2(size, *this, max_header_bytes);
        if (backend_ == nullptr)
            backend_ =
                &pool.dial_http2(worker_.loop(), destination(), keep_for(), size, *this, max_header_bytes);
        return true;
    }
    if (may_reuse && is_reuse_safe()) backend_ = connections().reuse_http1(*this, max_header_bytes);
    if (backend_ == nullptr)
        backend_ = &http::dial(worker_.loop(), destination(), upstream().protocol, *this, max_header_bytes);
    return true;
}

void Exchange::on_request_body(std::string_view data) {
    progress_.body_bytes += data.size();
    if (access::Entry* entry = log_entry()) entry->bytes_in += data.size();
    if (const std::optional<std::int64_t>& limit = listener().max_body_bytes;
        limit && !progress_.is_tunnel && progress_.body_bytes > static_cast<std::uint64_t>(*limit)) {
        give_up(body_too_large);
        return;
    }
    if (backend_ == nullptr) {
        progress_.awaits_continue = false;
        request_.add_body(data);
        return;
    }
    if (is_waiting_for_body()) note_client_delay();
    progress_.awaits_continue = false;
    // Until something is sent all is kept, so that the request can still move; back-pressure bounds that.
    if (request_.body_size() + data.size() > largest_replayed_body && backend_->has_sent())
        request_.forget_body();
    request_.add_body(data);
    backend_->send_body(data);
    if (backend_->is_congested()) client_->pause();
    if (backend_->is_connected()) restart_timer();
}

void Exchange::on_request_end(http::Trailers trailers) {
    progress_.request_ended = true;
    request_.add_end(trailers);
    if (backend_ == nullptr) return;
    backend_->send_end(trailers);
    if (backend_->is_connected()) restart_timer();
    finish_if_done();
}

void Exchange::on_client_drained() {
    if (backend_ != nullptr) backend_->resume();
    if (!progress_.response_began) return;
    progress_.client_is_behind = false;
    note_client_delay();
    restart_timer();
}

bool Exchange::is_waiting_for_body() const {
    return !progress_.request_ended && backend_->is_connected() && !backend_->has_output();
}

void Exchange::note_client_delay() {
    if (worker_.loop().running_time() - waiting_since_ >= client_stall) progress_.client_has_stalled = true;
}

void Exchange::on_client_gone() {
    blame_deadline();
    client_ = nullptr;
    finish();
}

bool Exchange::is_still_delivering() const {
    return backend_->is_still_delivering(net::stall_limit_after_reset);
}

void Exchange::on_backend_connected() {
    restart_timer();
}

void Exchange::on_backend_drained() {
    client_->resume();
    restart_timer();
    finish_if_done();
}

void Exchange::on_interim(const http::ResponseHead& head) {
    progress_.has_passed_interim = true;
    client_->send_interim(head);
    if (client_->is_congested()) backend_->pause();
    if (head.status == 100 && std::exchange(progress_.awaits_continue, false)) restart_timer();
}

void Exchange::on_response_head(const http::ResponseHead& head) {
    const auto status = static_cast<std::size_t>(head.status);
    const Duration waited = worker_.loop().running_time() - waiting_since_;
    lease_.note_response(head.status, progress_.request_ended ? std::optional(waited) : std::nullopt);
    if (access::Entry* entry = log_entry()) entry->backend_time = lease_.attempt_time();
    if (!head.keep_alive) lease_.note_sign_of_stopping();
    if (upstream().passive.fail_statuses[status]) {
        if (is_waiting_for_body()) note_client_delay();
        if (progress_.client_has_stalled && !progress_.request_ended) {
            lease_.excuse();
        } else {
            lease_.fail(Failure::status, fmt::format("status {}", status));
        }
    }
    note_grpc_status(head.fields);
    if (upstream().retry.on.statuses[status] &&
        retry(status >= 500 || upstream().passive.fail_statuses[status] ? Recall::allowed
                                                                        : Recall::not_worth_it))
        return;

    progress_.response_began = true;
    progress_.is_tunnel = http::opens_tunnel(head.status, request_.head().method == "CONNECT");
    progress_.has_length = head.framing == http::Framing::length;
    // A login lasts only as long as both connections, and those last only if the upload ends.
    const bool keeps_login = progress_.is_authenticated && head.keep_alive;
    progress_.upload_is_wanted = (head.status < 300 || keeps_login) && !progress_.awaits_continue;
    if (keeps_login && progress_.upload_is_wanted) client_->keep_upload();
    if (progress_.is_tunnel) progress_.request_ended = false;
    // The status of a gRPC call comes at its end.
    if (progress_.is_tunnel || (lease_.is_trial() && !progress_.is_grpc)) {
        lease_.succeed_so_far();
    } else {
        lease_.succeed_unless_it_soon_fails();
    }
    request_.clear();
    pass_on(head);
    restart_timer();
}

void Exchange::pass_on(const http::ResponseHead& head) {
    if (progress_.is_sticky) stickiness_->write(lease_.pool(), *lease_.member()->backend, response_edits_);
    if (response_edits_.empty()) {
        client_->send_head(head);
        return;
    }
    http::ResponseHead edited = head;
    response_edits_.apply(edited.fields);
    client_->send_head(edited);
}

void Exchange::on_response_body(std::string_view data) {
    client_->send_body(data);
    on_response_passed(data.size());
}

void Exchange::on_response_passed(std::size_t count) {
    if (access::Entry* entry = log_entry()) entry->bytes_out += count;
    progress_.client_is_behind = client_->is_congested();
    if (progress_.client_is_behind) backend_->pause();
    restart_timer();
}

void Exchange::on_response_end(http::Trailers trailers) {
    progress_.response_ended = true;
    note_grpc_status(trailers);
    lease_.succeed();
    client_->send_end(trailers);
    finish_if_done();
}

void Exchange::finish_if_done() {
    if (!progress_.response_ended) return;
    // A backend that accepted an upload early, or a tunnel's other half, still gets the client's rest.
    if (progress_.upload_is_wanted && (!progress_.request_ended || backend_->has_output())) return;
    finish();
}

void Exchange::on_backend_fault(const http::BackendFault& fault) {
    if (progress_.response_ended) {
        finish();
        return;
    }
    lease_.note_sign_of_stopping();
    if (fault.is_repeat) lease_.excuse();
    switch (fault.kind) {
        case Kind::connect:
            if (fault.transport.is_wrong_name && !server_name_.empty())
                lease_.excuse();  // The client chose it.
            lease_.fail_to_connect(fault.transport);
            retry_or_reply(upstream().retry.on.connect, reply_to_connect_error(fault.transport));
            break;
        case Kind::stale:
        case Kind::refused: send_again(fault, progress_.resends++ < most_resends); break;
        case Kind::crowded_out: send_again(fault, progress_.crowdings_out++ < most_crowdings_out); break;
        case Kind::closed: on_closed(fault); break;
        case Kind::cancelled:
            blame_deadline();
            // To gRPC it is an answer. Any other client would get only an error of ours.
            if (progress_.is_grpc || !upstream().retry.on.reset || !retry())
                give_up(terminated, fault.reset_code);
            break;
        case Kind::head_refused: give_up(head_refused); break;
        case Kind::malformed:
            lease_.fail(Failure::malformed, fault.describe());
            give_up(malformed);
            break;
        case Kind::too_large: give_up(too_large); break;
    }
}

void Exchange::send_again(const http::BackendFault& fault, bool may_stay) {
    if (may_stay && may_send_again() && lease_.pool().may_keep(*lease_.member())) {
        drop_backend();
        send(false);
    } else if (!move_on(Budget::exempt)) {
        // It is no failure of the backend's, so nothing else would tell of it.
        static log::Throttle throttle;
        if (throttle.allows(worker_.loop().now()))
            log::warn("upstream={} backend={} dropped a request that cannot be sent again: {}",
                      upstream().name, lease_.member()->backend->name, fault.describe());
        give_up(terminated);
    }
}

void Exchange::note_grpc_status(std::span<const http::Field> fields) {
    if (upstream().protocol != config::HttpVersion::http2) return;
    const int status = http::grpc::status_in(fields).value_or(http::grpc::ok);
    const auto code = static_cast<std::size_t>(status);
    const bool is_failure = code < grpc_status_names.size() && upstream().passive.fail_grpc_statuses[code];
    const bool may_be_the_deadline =
        is_failure || status == http::grpc::deadline_exceeded || status == http::grpc::cancelled;
    if (may_be_the_deadline && blame_deadline()) return;
    if (is_failure) lease_.fail(Failure::status, fmt::format("gRPC status {}", grpc_status_names.at(code)));
}

/// Whether the call's deadline has run out. Either side may be the first to end such a call, and in any way.
bool Exchange::blame_deadline() {
    const Duration now = worker_.loop().running_time();
    if (now < progress_.overdue_at || backend_ == nullptr) return false;
    if (backend_->is_connected() && (!progress_.request_ended || progress_.client_is_behind)) {
        lease_.excuse();
    } else {
        lease_.suspect_silence(
            Failure::timeout,
            "no response within the call's deadline of " + format_duration(progress_.deadline),
            now - waiting_since_, progress_.response_began);
    }
    return true;
}

void Exchange::on_closed(const http::BackendFault& fault) {
    const bool is_tls = fault.transport.tls != net::Fault::Tls::none;
    if (is_waiting_for_body()) note_client_delay();
    if (!progress_.client_has_stalled && !progress_.is_tunnel && !blame_deadline())
        lease_.fail(is_tls ? Failure::tls : Failure::reset, fault.describe());
    const config::RetryOn& on = upstream().retry.on;
    const bool wants_retry = on.reset || (on.connect && !backend_->has_sent());
    if (!fault.reset_code) {
        retry_or_reply(wants_retry, is_tls ? tls_failed : terminated);
    } else if (!wants_retry || !retry()) {
        give_up(terminated, fault.reset_code);
    }
}

bool Exchange::may_send_again() const {
    if (progress_.response_began || progress_.has_passed_interim || !request_.is_whole()) return false;
    return !backend_->has_sent() || (can_be_repeated() && request_.body_size() <= largest_replayed_body);
}

bool Exchange::can_be_repeated() const {
    return (request_.is_idempotent() || upstream().retry.non_idempotent) &&
           request_.head().content_length <= largest_replayed_body;
}

/// False leaves everything as it was.
bool Exchange::move_on(Budget budget, Recall recall) {
    if (!may_send_again() || !lease_.try_next(budget, recall)) return false;
    drop_backend();
    send(true);
    return true;
}

bool Exchange::retry(Recall recall) {
    return move_on(backend_->has_sent() ? Budget::charged : Budget::exempt, recall);
}

void Exchange::retry_or_reply(bool is_wanted, const http::Reply& reply) {
    if (is_wanted && retry()) return;
    if (is_wanted && may_send_again() && !backend_->has_sent()) {
        wait_or_reply(reply);
    } else {
        give_up(reply);
    }
}

void Exchange::restart_timer() {
    if (progress_.response_began) {
        wait_ = Wait::either_side;
    } else if (!backend_->is_connected()) {
        wait_ = Wait::connect;
    } else if (progress_.request_ended || progress_.awaits_continue || backend_->is_congested()) {
        wait_ = Wait::response_head;
    } else {
        wait_ = Wait::request_body;
    }
    waiting_since_ = worker_.loop().running_time();
    timer_.expire_in(timeout());
}

Duration Exchange::timeout() const {
    switch (wait_) {
        case Wait::connect: return upstream().connect_timeout;
        case Wait::request_body: return listener().idle_timeout;
        case Wait::response_head: return progress_.response_timeout.value_or(upstream().response_timeout);
        case Wait::either_side: break;
    }
    return listener().tunnel_timeout;
}

void Exchange::on_timeout() {
    // A peer that is still taking what the kernel holds for it is slow, not silent.
    if (wait_ == Wait::response_head || wait_ == Wait::either_side) {
        Duration stall = backend_->output_stall();
        if (wait_ == Wait::either_side) stall = std::min(stall, client_->output_stall());
        if (stall < timeout()) {
            timer_.expire_in(timeout() - stall);
            return;
        }
    }
    switch (wait_) {
        case Wait::connect:
            lease_.fail_to_connect_in_time();
            retry_or_reply(upstream().retry.on.connect, slow_connect);
            break;
        case Wait::request_body: give_up(slow_upload); break;
        case Wait::response_head:
            // A backend that ignores Expect is rightly waiting for a body that the client has not sent.
            if (!progress_.awaits_continue || progress_.request_ended) {
                const std::string cause = "no response within " + format_duration(timeout());
                // A gRPC call may be a watch that has nothing to tell.
                progress_.is_grpc ? lease_.fail_in_silence(Failure::timeout, cause, timeout())
                                  : lease_.fail(Failure::timeout, cause);
            }
            backend_->note_timeout();
            retry_or_reply(upstream().retry.on.timeout, slow_response);
            break;
        case Wait::either_side:
            // A stream of unknown length may just have had nothing to say.
            if (progress_.has_length && progress_.request_ended && !progress_.response_ended &&
                !client_->is_congested()) {
                lease_.fail(Failure::timeout, "the response stopped for " + format_duration(timeout()));
            }
            finish();
            break;
    }
}

void Exchange::on_revoked() {
    if (!retry()) give_up(removed);
}

/// A refused rescue would only leave the request to time out, so the budget has no say.
void Exchange::on_backend_hung() {
    move_on(Budget::exempt, Recall::not_worth_it);
}

void Exchange::give_up(const http::Reply& reply, std::optional<std::uint32_t> reset_code) {
    if (reset_code) client_->note_reset(*reset_code);
    if (!progress_.response_began) std::exchange(client_, nullptr)->reply(reply);
    finish();
}

void Exchange::finish() {
    release_backend();
    lease_.end();
    timer_.cancel();
    request_.clear();
    if (client_ != nullptr && log_entry() != nullptr && !progress_.response_ended)
        log_entry()->note_error("http_response_incomplete");
    if (client_ != nullptr) std::exchange(client_, nullptr)->release();
    worker_.recycle(std::unique_ptr<Exchange>(this));
}

void Exchange::release_backend() {
    if (backend_ == nullptr) return;
    if (lease_.is_current()) {
        std::exchange(backend_, nullptr)->release_to(connections(), keep_for());
    } else {
        drop_backend();
    }
}

void Exchange::drop_backend() {
    std::exchange(backend_, nullptr)->discard();
}

}  // namespace evenkeel::proxy
