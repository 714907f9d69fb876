#include "issuance.h"

#include <fmt/format.h>

#include <algorithm>

#include "evenkeel/base/base64.h"
#include "evenkeel/base/text.h"
#include "evenkeel/route/http_challenges.h"

namespace evenkeel::acme {
namespace {

constexpr Duration longest_attempt = 3min;
constexpr Duration oldest_order = 24h;
constexpr Duration first_poll = 250ms;
constexpr int most_poll_doublings = 5;

}  // namespace

Issuance::Issuance(event::Loop& loop, const Authority& authority, Links links)
    : loop_(loop),
      links_(std::move(links)),
      client_(loop, authority),
      deadline_(loop.running_time() + longest_attempt) {
    timer_.expire_in(0s);
}

void Issuance::begin() {
    if (links_.record.order_url.empty()) return place_order();
    if (const Result<> saved = links_.save(); !saved) return links_.done(Failure{saved.error().message});
    if (WallClock::now() - links_.record.ordered_at > oldest_order)
        return abandon({"the order is still unfinished after " + format_duration(oldest_order)});
    // Only here does a refusal end an order. Authorities briefly deny what they have just made.
    client_.post(links_.record.order_url, "", [this](const Result<Reply, Failure>& reply) {
        if (reply) return on_order(*reply);
        reply.error().is_refusal() ? abandon(reply.error()) : links_.done(reply.error());
    });
}

void Issuance::place_order() {
    const Directory directory = client_.authority().directory.value_or(Directory());
    Json order{{"identifiers", Json::array({{{"type", "dns"}, {"value", links_.name}}})}};
    if (directory.renewal_info.empty()) links_.replaces.clear();
    if (!links_.replaces.empty()) order["replaces"] = links_.replaces;
    if (const std::optional<std::string>& profile = client_.authority().settings.profile) {
        if (std::ranges::count(directory.profiles, *profile) == 0)
            return links_.done(Failure{fmt::format(
                "the authority has no profile {}; it offers {}", quoted_string(*profile),
                directory.profiles.empty() ? "none" : printable_line(join(directory.profiles, ", "), 200))});
        order["profile"] = *profile;
    }
    // It counts before it is sent, so that it also counts if we crash.
    ++links_.record.orders;
    links_.record.ordered_at = WallClock::now();
    if (const Result<> saved = links_.save(); !saved) {
        --links_.record.orders;
        return links_.done(Failure{saved.error().message});
    }
    client_.post(directory.new_order, order.dump(), std::bind_front(&Issuance::on_new_order, this));
}

void Issuance::on_new_order(const Result<Reply, Failure>& reply) {
    Record& record = links_.record;
    if (!reply) {
        if (reply.error().status != 0) --record.orders;
        // It may have been replaced by an order that we lost, or be another account's.
        const bool tries_without = reply.error().is_refusal() && !std::exchange(links_.replaces, "").empty();
        return tries_without ? place_order() : links_.done(reply.error());
    }
    if (reply->location.empty()) return links_.done(Failure{"the authority gave no URL for the order"});
    record.order_url = reply->location;
    record.order_key = Key::generate().pem();
    if (const Result<> saved = links_.save(); !saved) return links_.done(Failure{saved.error().message});
    on_order(*reply);
}

void Issuance::read_order() {
    post(links_.record.order_url, "", std::bind_front(&Issuance::on_order, this));
}

void Issuance::on_order(const Reply& reply) {
    order_ = parse_order(reply.body);
    if (order_.status == "pending" && !is_authorized_) return read_authorization();
    if (order_.status == "ready" && !has_finalized_) return finalize();
    if (order_.status == "valid")
        return post(order_.certificate, "",
                    [this](const Reply& chain) { links_.done(links_.record.order_key + chain.body); });
    if (order_.status == "pending" || order_.status == "ready" || order_.status == "processing")
        return poll(&Issuance::read_order, reply);
    if (order_.status.empty()) return links_.done(Failure{"the authority's answer is not an order"});
    if (!order_.error.text.empty() || order_.authorization.empty())
        return abandon({fmt::format("the order is {}: {}", order_.status, order_.error.text)});
    post(order_.authorization, "", std::bind_front(&Issuance::explain_invalid, this));
}

void Issuance::read_authorization() {
    post(order_.authorization, "", std::bind_front(&Issuance::on_authorization, this));
}

void Issuance::on_authorization(const Reply& reply) {
    const Authorization authorization = parse_authorization(reply.body);
    is_authorized_ = authorization.status == "valid";
    if (is_authorized_) return read_order();
    if (authorization.status != "pending" && authorization.status != "processing")
        return explain_invalid(reply);
    if (has_presented_) return poll(&Issuance::read_authorization, reply);

    std::vector<std::string> types = links_.challenges;
    std::ranges::partition(types, [&](const auto& type) { return type == links_.record.challenge; });
    for (const std::string& type : types) {
        const auto found = std::ranges::find(authorization.challenges, type, &Challenge::type);
        if (found != authorization.challenges.end()) return answer(*found);
    }
    abandon({"the authority offers no challenge that we can answer, which here are " + join(types, " and ")});
}

void Issuance::answer(const Challenge& challenge) {
    const std::optional<Key>& account_key = client_.authority().account_key;
    if (!route::HttpChallenges::is_token(challenge.token) || !account_key)
        return abandon({"the authority gave a malformed token, " + excerpt(challenge.token, 50)});
    has_presented_ = true;
    if (challenge.type == tls_alpn_01) {
        const Key key = Key::generate();
        links_.present(key.pem() + key.challenge_certificate(
                                       links_.name, challenge.token + "." + account_key->thumbprint()));
    }
    if (!challenge.status.empty() && challenge.status != "pending")
        return poll(&Issuance::read_authorization, {});
    answered_ = challenge.type;
    post(challenge.url, "{}", [this](const Reply& reply) { poll(&Issuance::read_authorization, reply); });
}

void Issuance::explain_invalid(const Reply& authorization) {
    const Authorization parsed = parse_authorization(authorization.body);
    for (const Challenge& challenge : parsed.challenges) {
        if (!challenge.error.text.empty())
            return abandon(
                {fmt::format("the {} challenge failed: {}", challenge.type, challenge.error.text)});
    }
    abandon({fmt::format("the order is {}, and its authorization is {}", order_.status,
                         excerpt(parsed.status, 50))});
}

void Issuance::finalize() {
    const Result<Key> key = Key::parse(links_.record.order_key);
    if (!key) return abandon({"the order's key is damaged"});
    has_finalized_ = is_authorized_ = true;
    polls_ = 0;
    post(order_.finalize, Json{{"csr", to_base64url(key->signing_request(links_.name))}}.dump(),
         std::bind_front(&Issuance::on_order, this));
}

void Issuance::post(const std::string& url, const std::string& payload,
                    std::function<void(const Reply&)> then) {
    client_.post(url, payload, [this, then = std::move(then)](const Result<Reply, Failure>& reply) {
        reply ? then(*reply) : links_.done(reply.error());
    });
}

void Issuance::poll(Step step, const Reply& last) {
    const Duration delay =
        std::max(first_poll * (1 << std::min(polls_++, most_poll_doublings)), last.retry_after.value_or(0s));
    if (loop_.running_time() + delay <= deadline_) {
        next_ = step;
        timer_.expire_in(delay);
    } else if (step == &Issuance::read_authorization && delay < longest_attempt) {
        abandon({"the challenge was not validated within " + format_duration(longest_attempt)});
    } else {
        links_.done(
            Failure{.text = "the authority is still working on the order", .retry_after = last.retry_after});
    }
}

void Issuance::abandon(Failure failure) {
    // A challenge that an earlier attempt began may have failed only because we were away.
    const std::vector<std::string>& types = links_.challenges;
    if (!answered_.empty() && !is_authorized_)
        links_.record.challenge = answered_ == types.front() ? types.back() : types.front();
    links_.record.forget_order();
    links_.done(std::move(failure));
}

}  // namespace evenkeel::acme
