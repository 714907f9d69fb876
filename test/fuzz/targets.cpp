#include "targets.h"

#include <fmt/format.h>

#include "evenkeel/acme/record.h"
#include "evenkeel/auth/password.h"
#include "evenkeel/base/base64.h"
#include "evenkeel/base/text.h"
#include "evenkeel/base/uri.h"
#include "evenkeel/cluster/messages.h"
#include "evenkeel/compress/negotiation.h"
#include "evenkeel/config/backend_table.h"
#include "evenkeel/config/target_list.h"
#include "evenkeel/http/grpc.h"
#include "evenkeel/net/proxy_protocol.h"
#include "evenkeel/route/request.h"
#include "evenkeel/route/rewrite.h"
#include "evenkeel/state/saved_state.h"
#include "evenkeel/tls/client_hello.h"
#include "http1/body.h"
#include "http2_targets.h"

namespace evenkeel::fuzz {
namespace {

constexpr std::size_t largest_head = 2048;

std::string describe(const std::vector<http1::Field>& fields) {
    std::string text;
    for (const http1::Field& field : fields) {
        require(http1::is_token(field.name) && http1::is_field_value(field.value),
                "a field is fit to send on");
        text += fmt::format("{}: {}\n", field.name, field.value);
    }
    return text;
}

/// What comes of a message that arrives `step` bytes at a time. Pieces are copies, so an over-read shows.
template <typename Head>
std::string read_message(std::string_view input, std::size_t step) {
    std::size_t used = 0;
    std::size_t arrived = 0;
    std::vector<char> held;
    const auto receive = [&] {
        const bool had_more = arrived < input.size();
        arrived = std::min(input.size(), arrived + step);
        held = std::vector(input.begin() + used, input.begin() + arrived);
        return had_more;
    };
    Head head;
    http1::Progress progress;
    for (http1::HeadParser parser; progress.status == http1::Status::incomplete && receive();)
        progress = parser.parse({held.data(), held.size()}, largest_head, head);
    if (progress.status != http1::Status::complete) return "no head";
    std::string result =
        fmt::format("{} {} {}\n", static_cast<int>(head.framing), head.content_length, describe(head.fields));

    used = progress.consumed;
    receive();
    http1::BodyParser body;
    body.start(head.framing, head.content_length);
    std::vector<http1::Field> trailers;
    for (std::string_view rest(held.data(), held.size());;) {
        const http1::BodyParser::Step part = body.parse(rest, largest_head, trailers);
        result += part.data;
        used += part.consumed;
        rest.remove_prefix(part.consumed);
        if (part.status == http1::Status::complete)
            return fmt::format("{} {} {}", result, describe(trailers), used);
        if (part.refused() || (part.consumed == 0 && !receive())) return result + " no end";
        if (part.consumed == 0) rest = {held.data(), held.size()};
    }
}

template <typename Head>
void check_splits(std::string_view input) {
    require(read_message<Head>(input, input.size()) == read_message<Head>(input, input.size() % 61 + 1),
            "how a message is split makes no difference");
}

void heads(std::string_view input) {
    check_splits<http1::RequestHead>(input);
    check_splits<http1::ResponseHead>(input);
}

void chunks(std::string_view input) {
    check_splits<http1::RequestHead>("PUT / HTTP/1.1\r\nHost: a\r\nTransfer-Encoding: chunked\r\n\r\n" +
                                     std::string(input));
}

void proxy_header(std::string_view input) {
    const Result<net::ProxyHeader> header = net::read_proxy_header(input);
    if (!header || header->size == 0) return;
    require(header->size <= input.size(), "a header lies within its input");
    const Result<net::ProxyHeader> start = net::read_proxy_header(input.substr(0, header->size - 1));
    require(start && start->size == 0, "the start of a good header asks for more");
    for (const auto version : {config::ProxyProtocol::v1, config::ProxyProtocol::v2}) {
        const std::string written = net::write_proxy_header(version, header->endpoints);
        const Result<net::ProxyHeader> again = net::read_proxy_header(written);
        require(again && net::write_proxy_header(version, again->endpoints) == written,
                "what we write reads back");
    }
}

void client_hello(std::string_view input) {
    const std::optional<std::string> early = tls::read_server_name(input.substr(0, input.size() / 2));
    const std::optional<std::string> name = tls::read_server_name(input);
    require(!early || early == name, "more bytes do not change an answer");
}

void path(std::string_view input) {
    std::string storage;
    const std::string normal(normalised_path(path_of(input), storage));
    for (const char* oddity : {"//", "/./", "/../"})
        require(normal.starts_with('/') && (normal + "/").find(oddity) >= normal.size() - 1,
                "no odd segment is left");
    require(normalised_path(percent_encoded(normal, "%?#"), storage) == normal,
            "a normal path stays as it is");
    const std::string prefix = normal.substr(0, normal.find('/', 1));
    if (!input.starts_with('/') || prefix == "/") return;
    const std::string rest(normalised_path(path_of(without_prefix(input, prefix)), storage));
    require(prefix + rest == normal || (prefix == normal && rest == "/"),
            "stripping a prefix takes away just that");
}

void value(std::string_view input) {
    if (const Result<Duration> duration = parse_duration(input); duration && *duration < 24h)
        require(*parse_duration(format_duration(*duration)) == *duration, "a duration reads back");
    if (const Result<HostPort> address = HostPort::parse(input, 80))
        require(*HostPort::parse(address->to_string()) == *address, "an address reads back");
    if (const Result<Cidr> range = Cidr::parse(input))
        require(*Cidr::parse(range->to_string()) == *range, "a range reads back");
    if (const std::optional<IpAddress> ip = IpAddress::parse(input))
        require(IpAddress::parse(ip->to_string()) == ip, "an IP address reads back");
    const std::string quoted = quoted_string(input);
    for (std::string_view rest = quoted; !rest.empty(); rest.remove_prefix(utf8_length(rest)))
        require(utf8_length(rest) != 0, "quoted text is UTF-8");
}

void grpc_health(std::string_view input) {
    if (http::grpc::read_health_response(input))
        require(input.size() >= 5 && input.front() == 0, "a reply is framed, and not compressed");
}

void saved(std::string_view input) {
    constexpr TimePoint now(1000h);
    if (const Result<state::SavedState> read = state::decode(input, now))
        require(static_cast<bool>(state::decode(state::encode(*read, now), now)), "what we write reads back");
}

void target_list(std::string_view input) {
    const auto list = config::parse_target_list(input, config::Origin::config);
    if (!list) return;
    for (const config::Backend& backend : *list) {
        const Result<config::Backend> again = config::decode_backend(config::encode_backend(backend));
        require(again && *again == backend, "what we store reads back");
    }
}

void acme_message(std::string_view input) {
    const auto is_one_line = [](const acme::Problem& problem) {
        return problem.text.find_first_of("\r\n") == std::string::npos;
    };
    require(is_one_line(acme::parse_problem(input)) && is_one_line(acme::parse_order(input).error),
            "errors fit a log line");
    for (const acme::Challenge& challenge : acme::parse_authorization(input).challenges)
        require(is_one_line(challenge.error), "errors fit a log line");
    acme::parse_directory(input);
    acme::parse_contacts(input);
    const Duration wait = acme::parse_retry_after(input, WallTime(std::chrono::years(57))).value_or(0s);
    require(wait >= 0s && wait <= acme::longest_retry_after, "a wait is bounded");

    acme::Record record = acme::Record::decode(input);
    if (const std::optional<acme::Window> window = acme::parse_window(input)) record.window = window;
    require(acme::Record::decode(record.encode()) == record, "what we store reads back");
    require(record.earliest_attempt(0.5) >= record.held_until, "Retry-After is honoured");
}

/// A pattern with placeholders, a target and a header's value, on a line each.
void placeholders(std::string_view input) {
    const std::vector<std::string_view> lines = split(input, '\n');
    if (lines.size() != 3 || !lines[1].starts_with('/') || !http1::is_field_value(lines[0]) ||
        !http1::is_field_value(lines[2]))
        return;
    static const Pattern pattern = *Pattern::compile("^/.(.?)(.*)");
    config::Route matched;
    matched.path_prefix = "/";
    matched.path_regex = pattern;
    http1::RequestHead head;
    head.target = lines[1];
    head.fields = {{"A", lines[2]}};
    const IpAddress client;
    const route::Variables request{.head = head, .client = client, .route = &matched};
    for (const route::Context context : {route::Context::field, route::Context::cookie, route::Context::url})
        require(http1::is_field_value(trim(route::expand(lines[0], request, context))),
                "a header stays on its line");
    for (const char* rewrite : {"/v/{2}", "/v/{1}{1}{2}", "/v{rest}", "/v/{header:A}/{query}?{uri}"}) {
        matched.rewrite = rewrite;
        const std::string target = route::new_target(request).value_or("/v");
        std::string storage;
        require(has_prefix(normalised_path(path_of(target), storage), "/v"),
                "a rewrite stays under its prefix");
    }
    const std::string page = route::expand({"", std::string("{uri}{header:A}{query}"), "text/html"}, request);
    require(page.find_first_of("<>\"'") == std::string::npos, "a page gets no markup");
    require(route::parameter_of(head.target, "a").size() < head.target.size(),
            "decoding makes nothing longer");
}

/// The value of one of the request fields that we read.
void field_value(std::string_view input) {
    const std::array offered{config::Encoding::gzip};
    const std::string refused = std::string(input) + ",gzip;q=0";
    require(!compress::choose(std::array{http1::Field{"Accept-Encoding", refused}}, offered),
            "a refusal holds");
    require(route::trace_id_of(input).find_first_not_of("0123456789abcdef") == std::string_view::npos,
            "a trace ID is hex");
    require(from_base64(to_base64(input)) == input, "base64 reads back");
    if (const std::optional<auth::Credentials> login = auth::parse_basic(input))
        require(login->password.size() <= auth::Credentials::longest_password &&
                    login->password.find('\0') == std::string::npos,
                "crypt sees the whole password");
}

void htpasswd(std::string_view input) {
    const Result<config::Users> users = config::parse_users(input);
    if (!users) return;
    std::string written;
    for (const auto& [user, hash] : *users) written.append(user).append(":").append(hash).append("\n");
    const Result<config::Users> again = config::parse_users(written);
    require(again && *again == *users, "what was read reads back");
}

/// A key, a line feed and a value.
void cluster_message(std::string_view input) {
    const std::size_t end = input.find('\n');
    const cluster::Item item{std::string(input.substr(0, end)), std::string(input.substr(end + 1))};
    const Result<cluster::Message> message = cluster::decode(item);
    if (!message) return;
    std::visit(
        [&]<typename Kind>(const Kind& read) {
            if constexpr (!std::is_same_v<Kind, cluster::Unknown>)
                require(cluster::encode(read).key == item.key && cluster::decode(cluster::encode(read)),
                        "what we write reads back");
        },
        *message);
}

}  // namespace

const std::map<std::string, Target>& targets() {
    static const std::map<std::string, Target> all{{"heads", heads},
                                                   {"chunks", chunks},
                                                   {"frames", frames},
                                                   {"hpack", hpack},
                                                   {"proxy_header", proxy_header},
                                                   {"client_hello", client_hello},
                                                   {"path", path},
                                                   {"value", value},
                                                   {"grpc_health", grpc_health},
                                                   {"estate", saved},
                                                   {"target_list", target_list},
                                                   {"acme_message", acme_message},
                                                   {"placeholders", placeholders},
                                                   {"field_value", field_value},
                                                   {"htpasswd", htpasswd},
                                                   {"cluster_message", cluster_message}};
    return all;
}

}  // namespace evenkeel::fuzz
