#include "evenkeel/route/http_challenges.h"

#include "evenkeel/base/base64.h"
#include "evenkeel/base/text.h"
#include "evenkeel/base/uri.h"

namespace evenkeel::route {

bool HttpChallenges::is_token(std::string_view text) {
    constexpr std::size_t shortest = 22;  // It has 128 bits or more.
    constexpr std::size_t longest = 255;
    return text.size() >= shortest && text.size() <= longest && is_base64url(text);
}

void HttpChallenges::configure(std::set<std::string> names, std::string thumbprint) {
    Account next{std::move(names), std::move(thumbprint)};
    account_.with([&](Account& account) { std::swap(account, next); });
}

std::optional<std::string> HttpChallenges::answer(const http1::RequestHead& head) const {
    constexpr std::string_view prefix = "/.well-known/acme-challenge/";
    if (!head.target.starts_with(prefix) || (head.method != "GET" && head.method != "HEAD"))
        return std::nullopt;
    const std::string token(head.target.substr(prefix.size()));
    if (!is_token(token)) return std::nullopt;
    const std::string name = to_lower(host_of(head.host));
    return account_.with([&](const Account& account) {
        return account.names.contains(name) ? std::optional(token + "." + account.thumbprint) : std::nullopt;
    });
}

}  // namespace evenkeel::route
