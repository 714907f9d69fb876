#include "stickiness.h"

#include <fmt/format.h>

#include <algorithm>
#include <array>

namespace evenkeel::proxy {
namespace {

using route::StickyCookie;

/// An entry with the upstream's tag goes before one with none, and a backend that is in service before
/// others.
std::optional<std::uint64_t> backend_in(const StickyCookie& cookie, const upstream::Pool& pool) {
    std::optional<std::uint64_t> best;
    int best_rank = -1;
    for (const auto& [tag, identity] : cookie.entries()) {
        const upstream::Member* member = identity ? pool.find(*identity) : nullptr;
        if (member == nullptr || (tag && tag != StickyCookie::tag_of(pool.settings().name))) continue;
        if (const int rank = (pool.may_keep(*member) ? 2 : 0) + (tag ? 1 : 0); rank > best_rank) {
            best = identity;
            best_rank = rank;
        }
    }
    return best;
}

}  // namespace

std::optional<std::uint64_t> Stickiness::read(const http::RequestHead& head, const Split::Choice& choice,
                                              bool is_secure) {
    const upstream::Pool& pool = *choice.target.pool;
    pool_ = &pool;
    const std::optional<std::string>& name = pool.settings().sticky_cookie;
    own_ = name ? StickyCookie(head, *name) : StickyCookie();
    identity_ = backend_in(own_, pool);
    is_in_split_ = !choice.cookie.empty();
    must_come_first_ = choice.overrules_cookies && name == choice.cookie;
    is_secure_ = is_secure;

    split_cookie_name_.clear();
    if (!is_in_split_ || name == choice.cookie) return identity_;
    const StickyCookie received(head, choice.cookie);
    const StickyCookie::Entry marker{StickyCookie::tag_of(pool.settings().name), std::nullopt};
    if (choice.overrules_cookies || (!name && std::ranges::count(received.entries(), marker) == 0)) {
        split_cookie_name_ = choice.cookie;
        split_cookie_ = {};
        for (const StickyCookie::Entry& entry : received.entries()) {
            if (entry != marker) split_cookie_.push_back(entry);
        }
        split_cookie_.push_front(marker);
    }
    return identity_;
}

void Stickiness::send_head(http::ResponseHead& head, const upstream::Backend& source) {
    std::array<std::string, 2> values;
    const std::optional<std::string>& name = pool_->settings().sticky_cookie;
    if (name && (identity_ != source.identity || must_come_first_))
        values[0] = set_cookie_value(*name, cookie_for(source));
    if (!split_cookie_name_.empty()) values[1] = set_cookie_value(split_cookie_name_, split_cookie_);
    for (const std::string& value : values) {
        if (!value.empty()) head.fields.push_back({"Set-Cookie", value, http1::recognise("Set-Cookie")});
    }
    ResponseFilter::send_head(head, source);
}

/// The client's cookie, with this upstream's entry naming `backend`.
StickyCookie Stickiness::cookie_for(const upstream::Backend& backend) const {
    const std::uint32_t tag = StickyCookie::tag_of(pool_->settings().name);
    const StickyCookie::Entry tagged{tag, backend.identity};
    StickyCookie cookie;
    bool is_placed = false;
    for (const StickyCookie::Entry& entry : own_.entries()) {
        // An entry without a tag may be another upstream's too.
        const bool is_ours = entry.upstream ? entry.upstream == tag : !pool_->shares_cookie();
        if (!is_ours) cookie.push_back(entry);
        if (is_ours && !must_come_first_ && !std::exchange(is_placed, true)) cookie.push_back(tagged);
    }
    if (!is_placed) must_come_first_ ? cookie.push_front(tagged) : cookie.push_back(tagged);
    if (cookie.entries().size() == 1 && !is_in_split_) {
        cookie = {};
        cookie.push_back({std::nullopt, backend.identity});
    }
    return cookie;
}

std::string Stickiness::set_cookie_value(std::string_view name, const StickyCookie& cookie) const {
    return fmt::format("{}={}; Path=/; HttpOnly; SameSite=Lax{}", name, cookie.value(),
                       is_secure_ ? "; Secure" : "");
}

}  // namespace evenkeel::proxy
