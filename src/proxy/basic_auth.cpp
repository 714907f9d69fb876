#include "basic_auth.h"

#include "auth_gate.h"
#include "error_replies.h"
#include "evenkeel/route/request.h"

namespace evenkeel::proxy {
namespace {

using auth::Verdict;

void reply_to(Verdict verdict, const config::BasicAuth& settings, const Responder& responder) {
    if (verdict == Verdict::busy) {
        responder.reply({.status = 503,
                         .body = "Service Unavailable: too many passwords are waiting to be checked\n",
                         .proxy_error = "proxy_internal_response",
                         .fields = replies::retry_soon});
        return;
    }
    const std::string challenge = "Basic realm=" + quoted_string(settings.realm) + R"(, charset="UTF-8")";
    const std::array fields{http::Field{"WWW-Authenticate", challenge}};
    responder.reply({.status = 401,
                     .body = "Unauthorized: this needs a user name and its password\n",
                     .proxy_error = "http_request_denied",
                     .fields = fields});
}

class PasswordGate final : public AuthGate, public auth::Verifier::Waiter {
public:
    PasswordGate(const config::BasicAuth& settings, const Responder& responder, const Split::Choice& choice)
        : AuthGate(responder, choice, responder.request.head), settings_(settings) {}

private:
    void on_verdict(Verdict verdict) override {
        verdict == Verdict::right ? pass() : reply_to(verdict, settings_, refuse());
    }
    void cancel() override { unlink(); }

    const config::BasicAuth& settings_;
};

}  // namespace

void check_password(const config::BasicAuth& settings, const Responder& responder,
                    const Split::Choice& choice) {
    const http::RequestHead& head = responder.request.head;
    auth::Verifier& verifier = responder.downstream.frontend.worker().verifier();
    // With two, a backend could take its user from the one that we did not check.
    const bool has_one = std::ranges::count(head.fields, http::Name::authorization, &http::Field::known) == 1;
    std::optional<auth::Login> login =
        has_one ? auth::login_of(route::field_of(head, "Authorization"), *settings.file.users) : std::nullopt;
    if (!login) {
        reply_to(Verdict::wrong, settings, responder);
    } else if (const std::optional<Verdict> verdict = verifier.recall(*login); !verdict) {
        verifier.ask(std::move(*login), responder.request.client,
                     *new PasswordGate(settings, responder, choice));
    } else if (*verdict == Verdict::right) {
        responder.serve(choice);
    } else {
        reply_to(*verdict, settings, responder);
    }
}

}  // namespace evenkeel::proxy
