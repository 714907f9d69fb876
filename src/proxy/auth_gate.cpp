#include "auth_gate.h"

#include "exchange.h"

namespace evenkeel::proxy {

AuthGate::AuthGate(const Responder& responder, const Split::Choice& choice, const http::RequestHead& head)
    : downstream_(responder.downstream),
      stream_(responder.stream),
      router_(downstream_.frontend.router()),
      request_(responder.request, head),
      target_(choice.target),
      cookie_(choice.cookie),
      choice_{target_, cookie_, choice.overrules_cookies} {
    stream_.attach(*this);
    stream_.pause();
    Responder{downstream_, stream_, request()}.log_headers();
}

void AuthGate::on_request_end(http::Trailers trailers) {
    http::RequestHead head;
    head.fields.assign(trailers.begin(), trailers.end());
    trailers_.emplace(head);
}

void AuthGate::on_client_gone() {
    cancel();
    dispose();
}

void AuthGate::pass(std::span<const http::Field> identity, bool is_rate_limited) {
    dispose();
    // In the head, so that placeholders, hash keys and the log see them too.
    http::RequestHead head = request().head;
    std::ranges::copy_if(identity, std::back_inserter(head.fields),
                         [](const http::Field& field) { return !field.value.empty(); });
    const OwnedRequest known(request(), head);
    const Responder responder{downstream_, stream_, known.get(), router_.get()};
    responder.log_headers();
    if (is_rate_limited && responder.is_over(*request().route)) return;
    stream_.resume();
    if (Exchange* exchange = responder.serve(choice_, identity))
        exchange->catch_up(body_.view(),
                           trailers_ ? std::optional<http::Trailers>(trailers_->get().fields) : std::nullopt);
}

Responder AuthGate::refuse() {
    dispose();
    return {downstream_, stream_, request(), router_.get()};
}

}  // namespace evenkeel::proxy
