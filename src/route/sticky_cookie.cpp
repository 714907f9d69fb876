#include "evenkeel/route/sticky_cookie.h"

#include <fmt/format.h>

#include <algorithm>

#include "evenkeel/base/hash.h"
#include "evenkeel/route/request.h"

namespace evenkeel::route {
namespace {

constexpr std::size_t tag_digits = 8;
constexpr std::size_t identity_digits = 16;

std::optional<StickyCookie::Entry> parse_entry(std::string_view text) {
    StickyCookie::Entry entry;
    if (text.size() == tag_digits || text.size() == tag_digits + identity_digits) {
        entry.upstream = parse_integer<std::uint32_t>(text.substr(0, tag_digits), 16);
        if (!entry.upstream) return std::nullopt;
        text.remove_prefix(tag_digits);
        if (text.empty()) return entry;
    }
    entry.backend = parse_integer<std::uint64_t>(text, 16);
    return entry.backend && text.size() == identity_digits ? std::optional(entry) : std::nullopt;
}

}  // namespace

std::uint32_t StickyCookie::tag_of(std::string_view upstream) {
    return static_cast<std::uint32_t>(stable_hash(upstream));
}

StickyCookie::StickyCookie(const http1::RequestHead& head, std::string_view name) {
    for_each_cookie(head, name, [this](std::string_view rest) {
        while (!rest.empty() && size_ < most_entries) {
            const std::size_t end = std::min(rest.find('.'), rest.size());
            const std::optional<Entry> entry = parse_entry(rest.substr(0, end));
            if (entry && std::ranges::count(entries(), *entry) == 0) push_back(*entry);
            rest.remove_prefix(std::min(end + 1, rest.size()));
        }
    });
}

void StickyCookie::push_front(const Entry& entry) {
    push_back(entry);
    std::rotate(entries_.begin(), entries_.begin() + size_ - 1, entries_.begin() + size_);
}

void StickyCookie::push_back(const Entry& entry) {
    size_ = std::min(size_ + 1, most_entries);
    entries_.at(size_ - 1) = entry;
}

std::string StickyCookie::value() const {
    std::string text;
    for (const auto& [upstream, backend] : entries()) {
        if (!text.empty()) text += '.';
        if (upstream) text += fmt::format("{:08x}", *upstream);
        if (backend) text += fmt::format("{:016x}", *backend);
    }
    return text;
}

}  // namespace evenkeel::route
