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

char folded(char c) {
    const char lower = to_lower(c);
    return is_digit(lower) || (lower >= 'a' && lower <= 'z') ? lower : '_';
}

/// Some lower-case hex digits that are not all zero.
bool is_trace_part(std::string_view text) {
    return text.find_first_not_of("0123456789abcdef") == std::string_view::npos &&
           text.find_first_not_of('0') != std::string_view::npos;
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

std::string parameter_of(std::string_view target, std::string_view name) {
    for (std::string_view query = query_of(target); !query.empty();) {
        if (auto [found, value] = take_parameter(query); found == name) return std::move(value);
    }
    return {};
}

bool is_alike(std::string_view a, std::string_view b) {
    return std::ranges::equal(a, b, {}, folded, folded);
}

std::string_view trace_id_of(std::string_view traceparent) {
    constexpr std::size_t size = 55;  // A later version may have more, after another dash.
    if (traceparent.size() < size || traceparent.starts_with("ff")) return {};
    if (traceparent.size() > size && (traceparent.starts_with("00") || traceparent[size] != '-')) return {};
    const auto is_byte = [&](std::size_t at) {
        return traceparent.substr(at, 2) == "00" || is_trace_part(traceparent.substr(at, 2));
    };
    const std::string_view id = traceparent.substr(3, 32);
    const bool is_valid = traceparent[2] == '-' && traceparent[35] == '-' && traceparent[52] == '-' &&
                          is_byte(0) && is_byte(53) && is_trace_part(id) &&
                          is_trace_part(traceparent.substr(36, 16));
    return is_valid ? id : std::string_view();
}

}  // namespace evenkeel::route
