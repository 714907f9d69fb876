#include "acme_keys.h"

#include <fmt/format.h>

#include "cross_check.h"
#include "evenkeel/base/base64.h"
#include "evenkeel/config/certificates.h"
#include "nodes.h"

namespace evenkeel::config {
namespace {

constexpr std::size_t most_names = 1000;

bool is_ascii_word(std::string_view text) {
    return text.size() <= 255 && std::ranges::all_of(text, [](char c) { return c > ' ' && c <= '~'; });
}

ValueType<std::string> email() {
    return text_that(
        [](std::string_view text) {
            return is_ascii_word(text) && std::ranges::count(text, '@') == 1 && !text.starts_with('@') &&
                   !text.ends_with('@') && text.find_first_of(",:;<>?") == std::string_view::npos;
        },
        R"(one address, like "ops@example.com")");
}

ValueType<Url> directory_url() {
    return textual<Url>(
        [](const std::string& text, Reader&) -> Result<Url> {
            Result<Url> url = parse_web_url(text);
            if (!url) return url;
            if (!url->credentials.empty()) return Error{"it may have no credentials; perhaps you need eab"};
            const std::optional<IpAddress> ip = IpAddress::parse(url->address.host);
            if (url->scheme != "https" && url->address.host != "localhost" && !(ip && ip->is_loopback()))
                return Error{"it must begin with https://, unless it is on this machine"};
            return url;
        },
        &Url::to_string);
}

ValueType<std::string> mac_key() {
    return textual<std::string>(
        [](std::string text, Reader&) -> Result<std::string> {
            std::ranges::replace(text, '-', '+');
            std::ranges::replace(text, '_', '/');
            const std::optional<std::string> bytes = from_base64(text);
            if (!bytes || bytes->empty()) return Error{"it must be in base64url, as the authority gave it"};
            return *bytes;
        },
        [](const std::string& /*secret*/) { return hidden; });
}

void check_storage(Acme& acme, const Server& server, const toml::node& node, Reader& reader) {
    if (child(node, "storage") == nullptr)
        acme.storage = server.state_file
                           ? std::filesystem::path(*server.state_file).replace_filename("acme").string()
                           : reader.absolute(node, "acme");
    if (acme.storage.empty()) return;
    std::filesystem::path path = std::filesystem::path(acme.storage).lexically_normal();
    if (!path.has_filename()) path = path.parent_path();
    acme.storage = path;
    std::error_code ignored;
    if (exists(path, ignored) && !is_directory(path, ignored)) {
        reader.complain(place_of(node, "storage"), fmt::format("storage: {} is not a folder", acme.storage));
    } else if (!is_directory(path.parent_path(), ignored)) {
        reader.complain(place_of(node, "storage"),
                        "storage: there is no folder " + path.parent_path().string());
    }
}

}  // namespace

Table<Acme> acme_keys() {
    const ValueType<std::string> word = text_that(is_ascii_word, "one word of ASCII, of up to 255 bytes");
    const Table<ExternalAccount> eab{"eab = { key_id = ..., hmac = ... }",
                                     {
                                         /// The ID of your account at the authority. Required.
                                         key("key_id", &ExternalAccount::key_id, word).required(),
                                         /// That account's secret, in base64url. Required.
                                         key("hmac", &ExternalAccount::hmac, mac_key()).required(),
                                     }};
    const Url lets_encrypt{"https", "", {"acme-v02.api.letsencrypt.org", 443}, "/directory"};
    return {"[acme]",
            {
                /// The contact that the authority gets, with the next order.
                key("email", &Acme::email, email()),
                /// Must be `true`: you agree to the authority's terms of service. Required.
                key("accept_terms", &Acme::accept_terms, boolean(), false),
                /// The folder for keys and certificates. Default: `acme`, beside the state file or else the
                /// config.
                key("storage", &Acme::storage, file_path()),
                /// The authority's directory URL. It is `https://`, except on loopback. Default: Let's
                /// Encrypt's.
                key("directory", &Acme::directory, directory_url(), lets_encrypt),
                /// The authorities that vouch for that URL. Default: The system's.
                key("ca", &Acme::ca, file_to_read()),
                /// The kind of certificate to order, such as `"shortlived"`. Default: The authority's.
                key("profile", &Acme::profile, word),
                /// Binds the ACME account to [an account that you already have](#eab) at the authority.
                key("eab", &Acme::eab, inline_table(eab)),
            }};
}

ValueType<std::string> acme_name() {
    return textual<std::string>(
        [](const std::string& text, Reader&) -> Result<std::string> {
            const auto problem = [&](std::string_view what) {
                return Error{fmt::format("{} {}", quoted_string(text), what)};
            };
            if (text.find('*') != std::string::npos)
                return problem(
                    "is a wildcard, which needs the DNS-01 challenge, and Evenkeel lacks that; list "
                    "each name, or use cert and key");
            if (IpAddress::parse(text)) return problem("is an IP address, and only host names are supported");
            const Result<HostPort> parsed =
                HostPort::parse(text.substr(0, text.size() - (text.ends_with('.') ? 1 : 0)) + ":1");
            if (!parsed || parsed->host.empty() || parsed->host.ends_with('.') ||
                text.find_first_of("_[") != std::string::npos)
                return problem(
                    R"(must be a host name in ASCII, like "example.com" or "xn--bcher-kva.example")");
            return parsed->host;
        },
        std::identity());
}

void check_acme(Config& config, const toml::table& root, Reader& reader) {
    const Nodes listeners = list_at(root, "listener");
    for (std::size_t i = 0; i < listeners.size(); ++i) {
        const std::optional<ListenerTls>& tls = config.listeners[i].tls;
        if (!tls || tls->acme.empty()) continue;
        const Nodes places = list_at(place_of(*listeners[i], "tls"), "acme");
        if (!config.acme)
            reader.complain(*places.front(), "acme needs an [acme] table, with accept_terms = true");
        Uniqueness names;
        for (std::size_t n = 0; n < places.size(); ++n)
            names.check(tls->acme[n], *places[n], "name " + quoted_string(tls->acme[n]), reader);
    }
    const toml::node& node = place_of(root, "acme");
    if (!config.acme || !node.is_table()) return;
    if (acme_names_of(config.listeners).size() > most_names)
        reader.complain(node, fmt::format("the listeners have more than {} names in acme", most_names));
    if (const toml::node& terms = place_of(node, "accept_terms");
        !config.acme->accept_terms && !reader.has_problem_with(terms))
        reader.complain(
            terms,
            "[acme] needs accept_terms = true, by which you agree to the authority's terms of service");
    check_credentials({config.acme->ca, {}, {}}, node, "ca", reader);
    check_storage(*config.acme, config.server, node, reader);
}

}  // namespace evenkeel::config
