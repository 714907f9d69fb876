#include "forward_auth.h"

#include <fmt/format.h>

#include "auth_gate.h"
#include "evenkeel/base/uri.h"
#include "evenkeel/route/request.h"
#include "subrequest.h"

namespace evenkeel::proxy {
namespace {

using http::Field;

template <typename Names>
bool is_one_of(const Field& field, const Names& names) {
    return std::ranges::any_of(names,
                               [&](std::string_view name) { return route::is_alike(field.name, name); });
}

/// Without what only the server may say of the client.
http::RequestHead without_identity(http::RequestHead head, const config::ForwardAuth& settings) {
    std::erase_if(head.fields, [&](const Field& field) { return is_one_of(field, settings.copy_headers); });
    return head;
}

bool is_kept_from_server(const Field& field, const config::ForwardAuth& settings) {
    // It goes by these, even where it answers with new ones.
    if (field.known == http::Name::authorization || equals_ignoring_case(field.name, "Cookie")) return false;
    if (is_one_of(field, std::array{"X-Forwarded-For", "X-Forwarded-Host", "X-Forwarded-Proto"}))
        return field.known == http::Name::other;
    // Servers also read the URL from X-Original-*. The rest is about a body or a resource that the check does
    // not have.
    const auto begins_like = [&](std::string_view start) {
        return route::is_alike(field.name.substr(0, start.size()), start);
    };
    return is_one_of(field, settings.copy_headers) || begins_like("X-Original-") || begins_like("If-") ||
           is_one_of(field, std::array{"X-Forwarded-Uri", "X-Forwarded-Method", "Content-Length",
                                       "Content-Encoding", "Expect", "Range", "Trailer"}) ||
           (equals_ignoring_case(field.name, "Content-Type") &&
            starts_with_ignoring_case(field.value, "application/grpc"));
}

class ServerGate final : public AuthGate {
public:
    ServerGate(const config::ForwardAuth& settings, const Responder& responder, const Split::Choice& choice)
        : AuthGate(responder, choice, without_identity(responder.request.head, settings)),
          settings_(settings),
          check_(loop(), responder.stream, event::Callback::to<&ServerGate::on_answer>(this)) {}

    void ask(const Responder& responder) {
        const route::Variables& asked = responder.request;
        const std::string uri = without_prefix(asked.head.target, "");
        http::RequestHead head;
        head.method = "GET";
        head.target = settings_.path;
        head.host = asked.head.host;
        std::ranges::remove_copy_if(
            asked.head.fields, std::back_inserter(head.fields),
            [&](const Field& field) { return is_kept_from_server(field, settings_); });
        head.fields.push_back({"X-Forwarded-Method", asked.head.method});
        head.fields.push_back({"X-Forwarded-Uri", uri});
        const OwnedHead owned(head);
        check_.start(responder.downstream,
                     {owned.get(), asked.client, asked.tls, asked.is_from_trusted_proxy, asked.request_id},
                     responder.downstream.frontend.target_of(settings_));
    }

private:
    void cancel() override { check_.cancel(); }

    void on_answer() {
        const Subrequest::Response& answer = check_.response();
        if (!answer.proxy_error.empty() || answer.status < 200) {
            refuse_for_server().reply(
                {std::max(answer.status, 502), "The server that checks logins has given no answer\n",
                 answer.proxy_error.empty() ? "http_protocol_error" : answer.proxy_error});
        } else if (answer.status < 300) {
            pass(identity_in(answer), limits_by_identity(*request().route));
        } else {
            relay(answer);
        }
    }

    /// The log then tells of the server, since the route's upstream has had no part.
    Responder refuse_for_server() {
        const Responder responder = refuse();
        if (access::Entry* entry = responder.stream.accounting.entry) {
            entry->upstream = settings_.upstream;
            check_.copy_tries_to(*entry);
        }
        return responder;
    }

    std::vector<Field> identity_in(const Subrequest::Response& answer) const {
        std::vector<Field> identity;
        for (const std::string& name : settings_.copy_headers) {
            identity.push_back({name, {}});
            for (const Field& field : answer.fields) {
                if (equals_ignoring_case(field.name, name))
                    identity.push_back({name, field.value, field.known});
            }
        }
        return identity;
    }

    void relay(const Subrequest::Response& answer) {
        const Responder responder = refuse_for_server();
        if (responder.stream.is_grpc()) {  // It cannot follow a redirect to a login page.
            responder.reply({answer.status < 400 ? 401 : answer.status,
                             fmt::format("the server that checks logins has answered {}", answer.status)});
            return;
        }
        http::Reply reply{answer.status, answer.body};
        std::vector<Field> fields;
        for (const Field& field : answer.fields) {
            if (equals_ignoring_case(field.name, "Content-Type")) {
                reply.content_type = field.value;
            } else if (!is_one_of(field, std::array{"Content-Length", "Date", "Trailer"})) {
                fields.push_back(field);
            }
        }
        reply.fields = fields;
        responder.relay(reply);
    }

    const config::ForwardAuth& settings_;
    Subrequest check_;
};

}  // namespace

bool limits_by_identity(const config::Route& route) {
    return route.forward_auth && route.rate_limit && route.rate_limit->header &&
           is_one_of({*route.rate_limit->header, {}}, route.forward_auth->copy_headers);
}

void ask_server(const config::ForwardAuth& settings, const Responder& responder,
                const Split::Choice& choice) {
    (new ServerGate(settings, responder, choice))->ask(responder);
}

}  // namespace evenkeel::proxy
