#include "peer_types.h"

#include <fmt/format.h>

#include <array>

#include "evenkeel/base/uri.h"

namespace evenkeel::config {
namespace {

struct UrlScheme {
    std::string_view name;
    std::uint16_t default_port;
};

constexpr std::array<UrlScheme, 2> web_schemes{{{"http", 80}, {"https", 443}}};

Result<Url> parse_url(std::string_view text, std::span<const UrlScheme, 2> schemes) {
    const auto scheme = std::ranges::find_if(schemes, [&](const UrlScheme& known) {
        return starts_with_ignoring_case(text, std::string(known.name) + "://");
    });
    if (scheme == schemes.end() || !is_one_word(text))
        return Error{fmt::format("it must begin with {}:// or {}://, and have no spaces", schemes[0].name,
                                 schemes[1].name)};
    const std::string_view rest = text.substr(0, text.find('#')).substr(scheme->name.size() + 3);
    const std::string_view authority = rest.substr(0, rest.find_first_of("/?"));
    const std::size_t at = authority.rfind('@');
    const Result<HostPort> address = HostPort::parse(authority.substr(at + 1), scheme->default_port);
    if (!address && at == std::string_view::npos && text.find('@') != std::string_view::npos)
        return Error{"it has no valid host and port; in a password, write /, ? and # as %2F, %3F and %23"};
    if (!address) return address.error();
    if (address->host.empty()) return Error{"it has no host"};
    return Url{std::string(scheme->name),
               std::string(at == std::string_view::npos ? "" : authority.substr(0, at)), *address,
               percent_encoded(rest.substr(authority.size()))};
}

}  // namespace

Result<Url> parse_web_url(std::string_view text) {
    return parse_url(text, web_schemes);
}

ValueType<std::string> log_destination() {
    ValueType<std::string> type = file_to_write();
    type.read = [as_file = type.read](const toml::node& node, std::string_view key,
                                      Reader& reader) -> std::optional<std::string> {
        std::string word = to_lower(trim(reader.text_of(node).value_or("")));
        if (word == Log::standard_output) return word;
        if (word == "off" || word == "stderr")
            return reader.complain(
                node, fmt::format(R"({} is "stdout" or a path; leave it out for none, or write "./{}")", key,
                                  word));
        return as_file(node, key, reader);
    };
    return type;
}

ValueType<Url> webhook_url() {
    return textual<Url>(
        [](const std::string& text, Reader&) -> Result<Url> {
            Result<Url> url = parse_web_url(text);
            if (url && !url->credentials.empty())
                return Error{R"(put credentials in headers = { Authorization = "..." }, not in the URL)"};
            return url;
        },
        &Url::to_string);
}

ValueType<Url> discovery_url() {
    return textual<Url>([](const std::string& text, Reader&) { return parse_web_url(text); },
                        [](Url url) {
                            if (!url.credentials.empty()) url.credentials = hidden;
                            return url.to_string();
                        });
}

ValueType<Url> nats_url() {
    return textual<Url>(
        [](const std::string& text, Reader&) -> Result<Url> {
            constexpr std::array<UrlScheme, 2> schemes{{{"nats", 4222}, {"tls", 4222}}};
            Result<Url> url =
                parse_url(text.find("://") == std::string::npos ? "nats://" + text : text, schemes);
            if (url && std::exchange(url->target, "").size() > 1) return Error{"it may have no path"};
            return url;
        },
        &Url::to_string);
}

ValueType<std::string> cluster_name() {
    return text_that(
        [](std::string_view text) {
            return text.size() <= 64 && std::ranges::all_of(text, [](char c) {
                       return is_digit(c) || to_lower(c) != to_upper(c) || c == '-' || c == '_';
                   });
        },
        "up to 64 letters, digits, - and _");
}

ValueType<std::string> node_name() {
    return text_that([](std::string_view text) { return is_one_word(text) && text.size() <= 253; },
                     "one word, of up to 253 bytes");
}

}  // namespace evenkeel::config
