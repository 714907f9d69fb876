#include "evenkeel/route/request.h"

#include <algorithm>

#include "evenkeel/base/hash.h"
#include "evenkeel/base/uri.h"

namespace evenkeel::route {
namespace {

/// Some proxies add a port.
std::optional<IpAddress> hop_of(std::string_view text) {
    if (const std::optional<IpAddress> bare = IpAddress::parse(text)) return bare;
    const Result<HostPort> with_port = HostPort::parse(text, 1);
    return with_port ? IpAddress::parse(with_port->host) : std::nullopt;
}

/// With exactly one slash in front: without any it could extend a host name, and with two it would name one.
std::string rooted(std::string_view target) {
    if (!target.starts_with('/') && !target.starts_with('?')) return "/";
    return "/" + percent_encoded(target.substr(std::min(target.find_first_not_of('/'), target.size())), "#");
}

}  // namespace

IpAddress client_of(const http1::RequestHead& head, const IpAddress& peer,
                    std::span<const Cidr> trusted_proxies) {
    IpAddress client = peer;
    for (auto field = head.fields.rbegin(); field != head.fields.rend();
         ++field) {  // NOLINT(modernize-loop-convert)
        if (field->known != http1::Name::x_forwarded_for) continue;
        for (std::string_view rest = field->value; !rest.empty();) {
            const std::size_t comma = rest.rfind(',');
            const std::optional<IpAddress> hop =
                any_contains(trusted_proxies, client) ? hop_of(trim(rest.substr(comma + 1))) : std::nullopt;
            if (!hop) return client;
            client = *hop;
            rest = rest.substr(0, comma == std::string_view::npos ? 0 : comma);
        }
    }
    return client;
}

std::string_view field_of(const http1::RequestHead& head, std::string_view name) {
    const auto found = std::ranges::find_if(
        head.fields, [&](const http1::Field& field) { return equals_ignoring_case(field.name, name); });
    return found == head.fields.end() ? std::string_view() : found->value;
}

std::string_view cookie_of(const http1::RequestHead& head, std::string_view name) {
    std::optional<std::string_view> first;
    for_each_cookie(head, name, [&](std::string_view value) { first = first.value_or(value); });
    return first.value_or("");
}

std::optional<bool> is_forwarded_from_https(const http1::RequestHead& head) {
    const auto first_hop = [&](std::string_view name) {
        const std::string_view value = field_of(head, name);
        return to_lower(trim(value.substr(0, value.find(','))));
    };
    if (const std::string scheme = first_hop("X-Forwarded-Proto"); !scheme.empty())
        return scheme == "https" || scheme == "wss";
    const std::string forwarded = first_hop("Forwarded");
    for (const std::string_view pair : split(forwarded, ';')) {
        if (trim(pair).starts_with("proto=")) return pair.find("https") != std::string_view::npos;
    }
    return std::nullopt;
}

std::uint32_t kind_of(std::string_view target) {
    std::uint64_t hash = 0;
    for (std::string_view rest = path_of(target); !rest.empty();) {
        const std::string_view segment = rest.substr(0, rest.find('/', 1));
        hash = stable_hash(std::ranges::any_of(segment, is_digit) ? "#" : segment, hash);
        rest.remove_prefix(segment.size());
    }
    return static_cast<std::uint32_t>(hash) | 2U;
}

std::string expand(std::string_view pattern, const http1::RequestHead& head, const IpAddress& client) {
    std::string text;
    while (!pattern.empty()) {
        const std::string_view word =
            pattern.starts_with('{') ? pattern.substr(0, pattern.find('}') + 1) : "";
        std::size_t used = word.size();
        if (word == "{host}") {
            text += percent_encoded(to_lower(host_of(head.host)), "/?#@");
        } else if (word == "{uri}") {
            text += rooted(head.target);
        } else if (word == "{path}") {
            text += rooted(path_of(head.target));
        } else if (word == "{client_ip}") {
            text += client.to_string();
        } else {
            used = std::min(pattern.find('{', 1), pattern.size());
            text += pattern.substr(0, used);
        }
        pattern.remove_prefix(used);
    }
    return text;
}

}  // namespace evenkeel::route
