#include "responder.h"

#include "error_replies.h"
#include "evenkeel/route/request.h"
#include "evenkeel/route/rewrite.h"
#include "exchange.h"

namespace evenkeel::proxy {
namespace {

struct FiltersForReply : ResponseFilters {
    explicit FiltersForReply(const Responder& responder) {
        const Frontend& frontend = responder.downstream.frontend;
        begin(responder.stream, {frontend.settings(), responder.request, frontend.worker().compression()});
    }
};

void respond(const Responder& responder, const config::FixedResponse& response) {
    if (const std::optional<config::Page>& page = response.file; page && !responder.stream.is_grpc()) {
        const std::string expanded = page->has_placeholders ? route::expand(*page, responder.request) : "";
        responder.reply(
            {response.status, page->has_placeholders ? expanded : *page->contents, {}, page->content_type});
    } else if (response.body.empty()) {
        FiltersForReply(responder).reply_with_page({response.status, {}});
    } else {
        responder.reply({response.status, response.body});
    }
}

void answer_as_route_says(const Responder& responder, const config::Route& route) {
    if (route.respond) {
        respond(responder, *route.respond);
        return;
    }
    const std::string location =
        route::expand(route.redirect.value_or(""), responder.request, route::Context::url);
    const std::array fields{http::Field{"Location", location}};
    responder.reply({.status = route.redirect_status.value_or(308), .body = {}, .fields = fields});
}

}  // namespace

void Responder::reply(const http::Reply& reply) const {
    FiltersForReply(*this).reply(reply);
}

void Responder::relay(const http::Reply& reply) const {
    const FiltersForReply filters(*this);
    filters.intercepts(reply.status) ? filters.reply_with_page(reply) : filters.reply(reply);
}

bool Responder::is_over(const config::Access& access) const {
    if (!access.rate_limit) return false;
    const std::optional<std::string>& header = access.rate_limit->header;
    const Duration wait = downstream.frontend.spend_rate(
        access, request.client, header ? route::field_of(request.head, *header) : "");
    if (wait == 0s) return false;
    const std::string seconds = std::to_string(std::chrono::ceil<std::chrono::seconds>(wait).count());
    const std::array fields{http::Field{"Retry-After", seconds}};
    reply({.status = 429,
           .body = "Too Many Requests: slow down\n",
           .proxy_error = "http_request_denied",
           .fields = fields});
    return true;
}

Exchange* Responder::serve(const Split::Choice& choice, std::span<const http::Field> identity) const {
    const config::Listener& listener = downstream.frontend.settings();
    const config::Route* route = request.route;
    const auto refuse = [&](const http::Reply& why) -> Exchange* {
        reply(why);
        return nullptr;
    };
    const auto forward = [&](std::string_view target) {
        Exchange* exchange = downstream.frontend.worker().take_exchange().release();
        exchange->begin(downstream, stream, {request, choice, target, identity});
        return exchange;
    };
    if (route != nullptr && route->answers_itself()) {
        answer_as_route_says(*this, *route);
        return nullptr;
    }
    if (!choice.target.pool) return refuse(replies::no_route);
    if (listener.max_body_bytes &&
        request.head.content_length > static_cast<std::uint64_t>(*listener.max_body_bytes))
        return refuse(replies::body_too_large);
    if (route == nullptr || (!route->rewrite && !route->strip_prefix)) return forward({});
    const std::optional<std::string> target = route::new_target(request);
    if (!target) return refuse(replies::ambiguous_path);
    if (route::steers_into_protected(*router, listener, request, *target))
        return refuse(replies::protected_path);
    return forward(*target);
}

void Responder::log_headers() const {
    access::Entry* entry = stream.accounting.entry;
    if (entry == nullptr) return;
    entry->headers.clear();
    for (const std::string& name : downstream.frontend.worker().log_buffer().headers()) {
        std::string& value = entry->headers.emplace_back(name, "").second;
        route::append_value(value, {{}, config::Placeholder::Kind::header, name}, request,
                            route::Context::field);
    }
}

}  // namespace evenkeel::proxy
