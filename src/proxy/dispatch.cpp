#include "dispatch.h"

#include "basic_auth.h"
#include "error_replies.h"
#include "evenkeel/base/uri.h"
#include "evenkeel/route/request.h"
#include "evenkeel/route/request_id.h"
#include "evenkeel/route/rewrite.h"
#include "forward_auth.h"

namespace evenkeel::proxy {
namespace {

void describe(access::Entry& entry, const Responder& responder) {
    const http::RequestHead& head = responder.request.head;
    entry.protocol = responder.stream.version();
    entry.method = head.method;
    entry.host = head.host;
    entry.target = head.target;
    entry.user_agent = route::field_of(head, "User-Agent");
    entry.referer = route::field_of(head, "Referer");
    entry.request_id = responder.request.request_id;
    entry.trace_id = route::trace_id_of(route::field_of(head, "traceparent"));
    responder.log_headers();
}

/// Answers the request, if `access` does not let it pass. Its rate limit may be left for after the login.
bool rejects(const config::Access& access, const Responder& responder, bool is_for_later = false) {
    const route::Variables& request = responder.request;
    if (!access.admits(request.client)) {
        responder.reply({403, "Forbidden: this address may not use this service\n", "http_request_denied"});
        return true;
    }
    return access.rate_limit && !is_for_later && responder.is_over(access);
}

bool answers_challenge(const route::HttpChallenges& challenges, const Responder& responder) {
    const std::optional<std::string> answer = challenges.answer(responder.request.head);
    if (answer) responder.reply({200, *answer, {}, "application/octet-stream"});
    return answer.has_value();
}

std::string_view id_for(const route::Variables& request, route::RequestIdText& storage) {
    const std::string_view kept = request.is_from_trusted_proxy ? route::request_id_of(request.head) : "";
    return kept.empty() ? route::new_request_id(storage) : kept;
}

}  // namespace

void dispatch(Downstream& downstream, http::ClientStream& stream, const http::RequestHead& head) {
    Frontend& frontend = downstream.frontend;
    const config::Listener& listener = frontend.settings();
    const bool is_trusted =
        !listener.trusted_proxies.empty() && any_contains(listener.trusted_proxies, downstream.address);
    const IpAddress client = is_trusted ? route::client_of(head, downstream.address, listener.trusted_proxies)
                                        : downstream.address;
    route::Variables request{head, client, stream.connection().tls(), is_trusted};
    route::RequestIdText id_storage;
    if (listener.request_id) request.request_id = id_for(request, id_storage);
    const Responder responder{downstream, stream, request, frontend.router().get()};
    access::Entry* entry = stream.accounting.entry = frontend.worker().log_buffer().begin(client).release();
    if (entry != nullptr) describe(*entry, responder);
    if (frontend.worker().is_rejecting()) {
        responder.reply({503, "Service Unavailable: the kill switch is on\n", "proxy_internal_response"});
        return;
    }
    // Before the listener's limits, since authorities do not publish their addresses.
    if (frontend.challenges() != nullptr && answers_challenge(*frontend.challenges(), responder)) return;
    if (rejects(listener, responder)) return;
    if (responder.router != nullptr && may_climb_after_fragment(head.target)) {
        responder.reply({400, "Bad Request: the path has a dot segment after a #\n", "http_request_error"});
        return;
    }

    const auto [route, split] =
        frontend.match_route({head.host, head.method, head.target, head.fields, &client});
    request.route = route;
    const Split::Choice choice = split.choose(head, [&](const upstream::Pool& pool) {
        return downstream.private_connections && downstream.private_connections->logged_in_to(pool);
    });
    stream.accounting.stats = choice.target.stats;
    if (entry != nullptr && choice.target.pool) entry->upstream = choice.target.pool->settings().name;
    if (entry != nullptr && route != nullptr && route->name) entry->route = *route->name;
    if (route != nullptr && rejects(*route, responder, limits_by_identity(*route))) return;
    if (responder.router != nullptr && responder.router->has_protected_routes() &&
        route::may_dodge_protection(*responder.router, request)) {
        responder.reply(replies::ambiguous_path);
    } else if (route != nullptr && route->basic_auth) {
        check_password(*route->basic_auth, responder, choice);
    } else if (route != nullptr && route->forward_auth) {
        ask_server(*route->forward_auth, responder, choice);
    } else {
        responder.serve(choice);
    }
}

void refuse(Downstream& downstream, http::ClientStream& stream, const http::Reply& reply) {
    access::Entry*& entry = stream.accounting.entry;
    if (entry == nullptr)
        entry = downstream.frontend.worker().log_buffer().begin(downstream.address).release();
    // If only the body was at fault, the request has an ID already.
    std::string id = entry != nullptr ? entry->request_id : "";
    route::RequestIdText storage;
    if (id.empty() && downstream.frontend.settings().request_id) id = route::new_request_id(storage);
    if (entry != nullptr) entry->request_id = id;
    const http::RequestHead head;
    const route::Variables request{head, downstream.address, stream.connection().tls(), false, id};
    Responder{downstream, stream, request}.reply(reply);
}

}  // namespace evenkeel::proxy
