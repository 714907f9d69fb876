#include "dispatch.h"

#include "error_replies.h"
#include "evenkeel/base/uri.h"
#include "evenkeel/route/request.h"
#include "exchange.h"

namespace evenkeel::proxy {
namespace {

void describe(access::Entry& entry, const http::ClientStream& stream, const http::RequestHead& head) {
    entry.protocol = stream.version();
    entry.method = head.method;
    entry.host = head.host;
    entry.target = head.target;
    entry.user_agent = route::field_of(head, "User-Agent");
    entry.referer = route::field_of(head, "Referer");
}

/// Answers a request that gets no exchange.
struct Responder {
    void reply(const http::Reply& reply) const {
        ResponseFilters filters;
        filters.begin(stream, {frontend.settings(), route, head, client});
        filters.reply(reply);
    }

    /// Answers the request, if `access` does not let it pass.
    bool rejects(const config::Access& access) const {
        if (!access.admits(client)) {
            reply({403, "Forbidden: this address may not use this service\n", "http_request_denied"});
            return true;
        }
        const Duration wait = frontend.spend_rate(access, client);
        if (wait == 0s) return false;
        const std::string seconds = std::to_string(std::chrono::ceil<std::chrono::seconds>(wait).count());
        const std::array fields{http::Field{"Retry-After", seconds}};
        reply({.status = 429,
               .body = "Too Many Requests: slow down\n",
               .proxy_error = "http_request_denied",
               .fields = fields});
        return true;
    }

    void reply_as_route_says() const {
        if (route->respond) {
            reply({route->respond->status, route->respond->body});
            return;
        }
        const std::string location = route::expand(*route->redirect, head, client);
        const std::array fields{http::Field{"Location", location}};
        reply({.status = route->redirect_status.value_or(308), .body = {}, .fields = fields});
    }

    const Frontend& frontend;
    http::ClientStream& stream;
    const http::RequestHead& head;
    const IpAddress& client;
    const config::Route* route = nullptr;  ///< Null until one has matched.
};

}  // namespace

void dispatch(Downstream& downstream, http::ClientStream& stream, const http::RequestHead& head) {
    Frontend& frontend = downstream.frontend;
    const config::Listener& listener = frontend.settings();
    const IpAddress client = listener.trusted_proxies.empty()
                                 ? downstream.address
                                 : route::client_of(head, downstream.address, listener.trusted_proxies);
    stream.accounting.entry = frontend.worker().log_buffer().begin(client).release();
    if (stream.accounting.entry != nullptr) describe(*stream.accounting.entry, stream, head);
    Responder responder{frontend, stream, head, client};
    if (frontend.worker().is_rejecting()) {
        responder.reply({503, "Service Unavailable: the kill switch is on\n", "proxy_internal_response"});
        return;
    }
    if (responder.rejects(listener)) return;
    if (!listener.routes.empty() && may_climb_after_fragment(head.target)) {
        responder.reply({400, "Bad Request: the path has a dot segment after a #\n", "http_request_error"});
        return;
    }

    const auto [route, split] = frontend.match_route({head.host, head.method, head.target, head.fields});
    responder.route = route;
    const Split::Choice choice = split.choose(head, [&](const upstream::Pool& pool) {
        return downstream.private_connections && downstream.private_connections->logged_in_to(pool);
    });
    const RouteTarget& target = choice.target;
    stream.accounting.stats = target.stats;
    if (stream.accounting.entry != nullptr && target.pool)
        stream.accounting.entry->upstream = target.pool->settings().name;
    if (route != nullptr && responder.rejects(*route)) return;
    if (route != nullptr && route->answers_itself()) {
        responder.reply_as_route_says();
    } else if (!target.pool) {
        responder.reply({404, "Not Found: no upstream serves this request\n", "destination_not_found"});
    } else if (listener.max_body_bytes &&
               head.content_length > static_cast<std::uint64_t>(*listener.max_body_bytes)) {
        responder.reply(replies::body_too_large);
    } else {
        frontend.worker().take_exchange().release()->begin(downstream, stream, head, {choice, route, client});
    }
}

}  // namespace evenkeel::proxy
