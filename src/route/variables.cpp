#include "evenkeel/route/variables.h"

#include <fmt/format.h>

#include <algorithm>

#include "evenkeel/base/base64.h"
#include "evenkeel/base/uri.h"
#include "evenkeel/route/request.h"
#include "evenkeel/tls/session.h"

namespace evenkeel::route {
namespace {

using config::Placeholder;
using Kind = Placeholder::Kind;

constexpr std::size_t npos = std::string_view::npos;

/// With exactly one slash in front: without any it could extend a host name, and with two it would name one.
std::string rooted(std::string_view target) {
    if (!target.starts_with('/') && !target.starts_with('?')) return "/";
    return "/" + percent_encoded(target.substr(std::min(target.find_first_not_of('/'), target.size())), "#");
}

std::string joined_fields(const http1::RequestHead& head, std::string_view name) {
    std::string value;
    for (const http1::Field& field : head.fields) {
        if (!equals_ignoring_case(field.name, name) || field.value.empty()) continue;
        if (!value.empty()) value += equals_ignoring_case(name, "Cookie") ? "; " : ", ";
        value += field.value;
    }
    return value;
}

std::optional<std::string> part_of_path(const Placeholder& placeholder, const Variables& request) {
    const config::Route* route = request.route;
    const std::string_view path = path_of(request.head.target);
    std::string storage;
    const std::string_view normal = normalised_path(path, storage);
    if (placeholder.kind == Kind::rest) {
        if (route == nullptr || !route->path_prefix) return std::nullopt;
        return spelling_of(normal.substr(std::min(route->path_prefix->size(), normal.size())), normal, path);
    }
    if (route == nullptr || !route->path_regex || placeholder.group > route->path_regex->groups())
        return std::nullopt;
    const std::optional<Pattern::Captures> captures = route->path_regex->capture(normal);
    return captures ? spelling_of(captures->at(placeholder.group), normal, path) : "";
}

/// Parts of the URL are escaped as they are there. Every value is fit for a header.
std::optional<std::string> value_of(const Placeholder& placeholder, const Variables& request) {
    const http1::RequestHead& head = request.head;
    switch (placeholder.kind) {
        case Kind::host: return percent_encoded(to_lower(host_of(head.host)), "/?#@");
        case Kind::uri: return rooted(head.target);
        case Kind::path: return rooted(path_of(head.target));
        case Kind::query: return percent_encoded(query_of(head.target));
        case Kind::scheme: return request.is_https() ? "https" : "http";
        case Kind::client_ip: return request.client.to_string();
        case Kind::request_id: return std::string(request.request_id);
        case Kind::client_cert: {
            const std::string der = request.tls != nullptr ? request.tls->peer_certificate() : "";
            return der.empty() ? "" : ":" + to_base64(der) + ":";
        }
        case Kind::client_subject: return request.tls != nullptr ? request.tls->peer_subject() : "";
        case Kind::header: return joined_fields(head, placeholder.header);
        case Kind::rest:
        case Kind::capture: return part_of_path(placeholder, request);
        case Kind::unknown: break;
    }
    return std::nullopt;
}

bool is_plain_text(Kind kind) {
    return kind == Kind::header || kind == Kind::request_id || kind == Kind::client_cert ||
           kind == Kind::client_subject;
}

void append_to_query(std::string& url, const std::string& value, Kind kind) {
    if (kind == Kind::query && (url.ends_with('?') || url.ends_with('&'))) {
        url += value;
    } else {
        const bool is_escaped_path = kind == Kind::path || kind == Kind::rest || kind == Kind::capture;
        url += percent_encoded(value, is_escaped_path ? "#&+;" : "%#&+;");
    }
}

void append_to_path(std::string& url, std::string value, Kind kind) {
    if (is_plain_text(kind) || kind == Kind::query) {
        const bool may_be_scheme = url.find('/') == npos;
        url += percent_encoded(value, may_be_scheme ? "%/?#@;:" : "%/?#@;");
        return;
    }
    if ((kind != Kind::rest && kind != Kind::capture) || value.empty()) {
        url += value;
        return;
    }
    const std::size_t authority = url.find("//");
    const bool is_in_authority = authority != npos && url.find('/', authority + 2) == npos;
    if (is_in_authority && (url.ends_with('/') || url.ends_with('.') || url.ends_with('-'))) {
        url += percent_encoded(value, "/@:");
        return;
    }
    // A part of the path must not extend a host or a prefix, nor become a scheme or a host.
    if ((is_in_authority || url.empty() || kind == Kind::rest) && !value.starts_with('/'))
        value.insert(value.begin(), '/');
    url.append(value, url.ends_with('/') && value.starts_with('/') ? 1 : 0);
}

void append_to_field(std::string& field, const std::string& value) {
    bool is_quoted = false;
    for (std::size_t i = 0; i < field.size(); i += is_quoted && field[i] == '\\' ? 2 : 1)
        is_quoted ^= field[i] == '"';
    for (const char c : value) {
        if (is_quoted && (c == '"' || c == '\\')) field += '\\';
        field += c;
    }
}

/// A byte that is not valid UTF-8 would spoil the page, so it is taken for Latin-1.
void append_to_page(std::string& page, std::string_view value, bool is_json) {
    const std::string_view special = is_json ? R"("\<>&)" : R"("'`\<>&)";
    for (std::size_t length = 0; !value.empty(); value.remove_prefix(std::max<std::size_t>(length, 1))) {
        const char c = value.front();
        const auto byte = static_cast<unsigned char>(c);
        length = utf8_length(value);
        if (length > 0 && byte >= ' ' && special.find(c) == npos) {
            page += value.substr(0, length);
        } else if (is_json) {
            page += fmt::format("\\u{:04x}", byte);
        } else if (const std::size_t named = std::string_view(R"("<>&)").find(c); named != npos) {
            page += std::array{"&quot;", "&lt;", "&gt;", "&amp;"}.at(named);
        } else {
            page += fmt::format("&#{};", byte);
        }
    }
}

}  // namespace

bool Variables::is_https() const {
    return (is_from_trusted_proxy ? is_forwarded_from_https(head) : std::nullopt).value_or(tls != nullptr);
}

Context context_of(std::string_view field_name) {
    const auto is = [&](std::string_view name) { return equals_ignoring_case(field_name, name); };
    if (is("Location") || is("Content-Location")) return Context::url;
    return is("Set-Cookie") || is("Cookie") ? Context::cookie : Context::field;
}

void append_value(std::string& text, const Placeholder& placeholder, const Variables& request,
                  Context context) {
    const std::optional<std::string> value = value_of(placeholder, request);
    if (!value) {
        text += placeholder.text;
    } else if (context == Context::url) {
        text.find('?') != npos ? append_to_query(text, *value, placeholder.kind)
                               : append_to_path(text, *value, placeholder.kind);
    } else if (context == Context::cookie && !text.empty()) {
        text += percent_encoded(*value, ";,");
    } else {
        append_to_field(text, *value);
    }
}

std::string expand(std::string_view pattern, const Variables& request, Context context) {
    std::string text;
    const std::string_view last =
        config::for_each_placeholder(pattern, [&](std::string_view before, const Placeholder& placeholder) {
            append_value(text.append(before), placeholder, request, context);
        });
    text += last;
    if (context != Context::url) return text;
    // Empty values must not leave a second slash in front, which would make the next segment a host.
    if (!pattern.starts_with("//") && text.starts_with("//"))
        text.erase(0, std::min(text.find_first_not_of('/'), text.size()) - 1);
    if (pattern.ends_with("{query}") && query_of(request.head.target).empty() &&
        (text.ends_with('?') || text.ends_with('&')))
        text.pop_back();
    return text;
}

std::string expand(const config::Page& page, const Variables& request) {
    std::string text;
    const std::string_view last = config::for_each_placeholder(
        *page.contents, [&](std::string_view before, const Placeholder& placeholder) {
            text += before;
            if (!config::counts_in_page(before, placeholder)) {
                text += placeholder.text;
            } else if (const std::string value = value_of(placeholder, request).value_or("");
                       page.content_type.starts_with("text/plain")) {
                text += value;
            } else {
                append_to_page(text, value, page.content_type == "application/json");
            }
        });
    return text.append(last);
}

std::string capture_of(const config::Route* route, std::string_view target, std::size_t group) {
    if (route == nullptr || !route->path_regex) return {};
    std::string storage;
    const std::optional<Pattern::Captures> captures =
        route->path_regex->capture(normalised_path(path_of(target), storage));
    return std::string(captures ? captures->at(group) : "");
}

}  // namespace evenkeel::route
