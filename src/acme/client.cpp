#include "client.h"

#include <fmt/format.h>

#include <algorithm>

#include "evenkeel/base/base64.h"
#include "evenkeel/base/log.h"
#include "evenkeel/base/text.h"

namespace evenkeel::acme {
namespace {

constexpr std::size_t largest_reply = 256 << 10;
constexpr std::size_t longest_url = 2048;
constexpr int most_nonces = 30;
constexpr Duration lookup_poll_period = 10ms;

bool is_ascii(std::string_view url) {
    return url.size() <= longest_url && std::ranges::all_of(url, [](char c) { return c > ' ' && c <= '~'; });
}

Result<config::Url> url_for(const std::string& text, const config::Url& directory) {
    Result<config::Url> url = config::parse_web_url(is_ascii(text) ? text : "");
    if (url && (url->scheme == "https" || url->origin() == directory.origin())) return url;
    return Error{"the authority gave " + excerpt(text, 100) + " in place of an https:// URL"};
}

Json contacts_in(const config::Acme& settings) {
    return settings.email ? Json::array({"mailto:" + *settings.email}) : Json::array();
}

}  // namespace

Hosts::Hosts(event::Loop& loop, const config::Dns& settings) : resolver_(loop, [](bool /*changed*/) {}) {
    resolver_.track({}, settings);
}

std::optional<std::vector<IpAddress>> Hosts::addresses_of(const std::string& host) {
    if (!IpAddress::parse(host) && names_.insert(host).second) resolver_.update(names_);
    std::vector<IpAddress> addresses = resolver_.addresses_of(host);
    if (addresses.empty() && !resolver_.has_looked_up(host)) return std::nullopt;
    return addresses;
}

Client::Client(event::Loop& loop, Authority authority)
    : authority_(std::move(authority)),
      http_(loop,
            [this](const Result<http::Client::Response>& response) {
                std::exchange(then_, nullptr)(outcome_of(response));
            }),
      timer_(loop, event::Callback::to<&Client::send_once_resolved>(this)) {
    http_.try_another_address(authority_.address_turn);
}

void Client::get(const std::string& url, Then then) {
    send(url, {.method = "GET", .target = {}}, std::move(then));
}

void Client::post(const std::string& url, const std::string& payload, const Then& then) {
    post(url, payload, most_nonces, then);
}

void Client::post(const std::string& url, const std::string& payload, int tries_left, const Then& then) {
    if (!authority_.directory || !authority_.account_key) return then(Failure{"there is no account"});
    if (nonce_.empty()) {
        return send(authority_.directory->new_nonce, {.method = "HEAD", .target = {}},
                    [=, this](const auto& reply) {
                        if (!reply) return then(reply);
                        nonce_.empty() ? then(Failure{"the authority gave no nonce"})
                                       : post(url, payload, tries_left, then);
                    });
    }
    Json header{{"nonce", std::exchange(nonce_, "")}, {"url", is_ascii(url) ? url : ""}};
    if (authority_.account_url.empty()) {
        header["jwk"] = authority_.account_key->jwk();
    } else {
        header["kid"] = authority_.account_url;
    }
    send(url,
         {.method = "POST",
          .target = {},
          .fields = {{"Content-Type", "application/jose+json"}},
          .body = authority_.account_key->sign(header, payload)},
         [=, this](const auto& reply) {
             const bool tries_again = !reply && reply.error().type == "badNonce" && tries_left > 1;
             tries_again ? post(url, payload, tries_left - 1, then) : then(reply);
         });
}

void Client::find_directory(const Done& done) {
    get(authority_.settings.directory.to_string(), [=, this](const auto& reply) {
        if (!reply) {
            Failure failure = reply.error();
            failure.text += " (the authority's directory; see directory and ca in [acme])";
            return done(failure);
        }
        Directory directory = parse_directory(reply->body);
        if (directory.new_nonce.empty() || directory.new_account.empty() || directory.new_order.empty())
            return done(Failure{authority_.settings.directory.to_string() + " is not an ACME directory"});
        authority_.directory = std::move(directory);
        done({});
    });
}

void Client::find_account(const Done& done) {
    const Directory directory = authority_.directory.value_or(Directory());
    if (!authority_.settings.eab && !directory.needs_binding) return create_account(done);
    // A binding may be good for one use only, so it is not sent for an account that exists.
    post(directory.new_account, Json{{"onlyReturnExisting", true}}.dump(), [=, this](const auto& reply) {
        if (reply) return use_account(*reply, done);
        if (!reply.error().is_refusal()) return done(reply.error());
        if (!authority_.settings.eab)
            return done(Failure{"the authority requires external account binding; set eab in [acme]"});
        create_account(done);
    });
}

void Client::create_account(const Done& done) {
    const std::string url = authority_.directory.value_or(Directory()).new_account;
    Json account{{"termsOfServiceAgreed", true}};
    if (authority_.settings.email) account["contact"] = contacts_in(authority_.settings);
    if (const auto& eab = authority_.settings.eab; eab && authority_.account_key)
        account["externalAccountBinding"] = authority_.account_key->binding(eab->key_id, eab->hmac, url);
    post(url, account.dump(),
         [=, this](const auto& reply) { reply ? use_account(*reply, done) : done(reply.error()); });
}

void Client::use_account(const Reply& reply, const Done& done) {
    if (reply.location.empty()) return done(Failure{"the authority gave no URL for the account"});
    authority_.account_url = reply.location;
    // Some authorities keep no contacts.
    const Json known = parse_contacts(reply.body);
    if (known.empty() || !authority_.settings.email || known == contacts_in(authority_.settings))
        return done({});
    post(reply.location, Json{{"contact", contacts_in(authority_.settings)}}.dump(),
         [done](const auto& updated) {
             if (!updated) log::warn("[acme] cannot change the account's email: {}", updated.error().text);
             done({});
         });
}

void Client::send(const std::string& url, http::Client::Request request, Then then) {
    url_ = url_for(url, authority_.settings.directory);
    request_ = std::move(request);
    then_ = std::move(then);
    timer_.expire_in(0s);
}

void Client::send_once_resolved() {
    if (!url_) return std::exchange(then_, nullptr)(Failure{url_.error().message});
    const std::optional<std::vector<IpAddress>> addresses =
        authority_.hosts->addresses_of(url_->address.host);
    if (!addresses) return timer_.expire_in(lookup_poll_period);
    request_.target = url_->target.starts_with('/') ? url_->target : "/" + url_->target;
    request_.largest_reply = largest_reply;
    request_.reads_errors = true;
    http_.configure(*url_, {}, authority_.tls_context);
    http_.send(request_, *addresses);
}

Result<Reply, Failure> Client::outcome_of(const Result<http::Client::Response>& response) {
    const std::string server = url_->address.to_string();
    if (!response) return Failure{fmt::format("cannot reach {}: {}", server, response.error().message)};
    // Only the newest nonce is worth keeping: older ones may have expired.
    const std::string_view nonce = response->field("Replay-Nonce");
    nonce_ = is_base64url(nonce) ? nonce : "";
    const std::optional<Duration> retry_after =
        parse_retry_after(response->field("Retry-After"), WallClock::now());
    if (response->is_too_large)
        return Failure{fmt::format("{} sent more than {} KiB", server, largest_reply >> 10)};
    if (response->status / 100 == 2) {
        std::string location(response->field("Location"));
        if (location.starts_with('/')) location.insert(0, url_->origin());
        return Reply{response->body, is_ascii(location) ? location : "", retry_after};
    }
    const Problem problem = parse_problem(response->body);
    return Failure{
        std::string(trim(fmt::format("{} answered {} {}", server, response->status, problem.text))),
        response->status, problem.type, retry_after};
}

}  // namespace evenkeel::acme
