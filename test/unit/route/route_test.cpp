#include <doctest/doctest.h>

#include <array>
#include <ostream>

#include "evenkeel/base/random.h"
#include "evenkeel/base/text.h"
#include "evenkeel/base/uri.h"
#include "evenkeel/config/load.h"
#include "evenkeel/config/warnings.h"
#include "evenkeel/route/rate_table.h"
#include "evenkeel/route/request.h"
#include "evenkeel/route/router.h"

namespace evenkeel::route {
namespace {

std::string normal(std::string_view path) {
    std::string storage;
    return std::string(normalised_path(path, storage));
}

std::string random_path(Random& random) {
    constexpr std::array pieces{"/",   "/",   "/",   ".", "..",  "a",   "b",
                                "%2f", "%2E", "%61", "%", "%25", "%3F", "%20"};
    std::string path = "/";
    for (std::size_t count = random.below(10); count > 0; --count)
        path += pieces.at(random.below(pieces.size()));
    return path;
}

TEST_CASE("paths are normalised") {
    CHECK(normal("") == "/");
    CHECK(normal("/a/./b/../c//d/") == "/a/c/d/");
    CHECK(normal("/../%61%2F%2e%2E/.b/..") == "/");
    CHECK(normal("/%2561/%zz") == "/%61/%zz");
}

TEST_CASE("no spelling of a path changes what it is normalised to") {
    Random random(1);
    for (int i = 0; i < 20'000; ++i) {
        const std::string path = random_path(random);
        const std::string result = normal(path);
        INFO(path);
        REQUIRE(result.starts_with('/'));
        for (const char* unfit : {"//", "/./", "/../"})
            REQUIRE((result + (result.ends_with('/') ? "" : "/")).find(unfit) == std::string::npos);
        REQUIRE(normal(percent_encoded(result, "%a/.")) == result);
        REQUIRE(normal("/x/.././" + path) == result);
    }
}

TEST_CASE("a stripped path means what was left of the normalised one") {
    CHECK(without_prefix("/api/a%2Fb?x=/../y", "/api") == "/a%2Fb?x=/../y");
    CHECK(without_prefix("/api?x", "/api/") == "/?x");
    CHECK(without_prefix("/api/queues/%2F/a%2F%2Fb", "/api") == "/queues/%2F/a%2F%2Fb");
    Random random(2);
    for (int i = 0; i < 20'000; ++i) {
        const std::string path = "/a" + random_path(random);
        if (!has_prefix(normal(path), "/a")) continue;
        INFO(path);
        const std::string rest = without_prefix(path, "/a");
        REQUIRE(path_of(rest) == rest);
        REQUIRE(!rest.starts_with("//"));
        REQUIRE(normal(rest) == (normal(path) == "/a" ? "/" : normal(path).substr(2)));
    }
}

Result<config::Config> with_routes(const std::string& routes) {
    return config::parse("listener = [{ listen = ':1', upstream = 'a', route = [" + routes +
                             "] }]\nupstream = [{ name = 'a', backends = 'a:1' }]",
                         "test");
}

TEST_CASE("the first route in the file wins, whichever way its host is written") {
    const Router router(with_routes("{ host = '*.b.test', path = '/0' }, { path_prefix = '/1' }, { host = "
                                    "'a.b.test' }, { host = '*.test' }, { host = '[::1]' }")
                            ->listeners[0]
                            .routes);
    CHECK(router.find({"A.B.test.:80", "GET", "/0?q"}) == 0);
    CHECK(router.find({"a.b.test", "GET", "/1/x"}) == 1);
    CHECK(router.find({"a.b.test", "GET", "/10"}) == 2);
    CHECK(router.find({"b.test", "GET", "/0"}) == 3);
    CHECK(router.find({"[::1]:80", "GET", "/"}) == 4);
    CHECK(!router.find({"test", "GET", "/"}));
    CHECK(!router.find({"", "GET", "/"}));
}

TEST_CASE("routes are printed so that they read back the same") {
    const Result<config::Config> config = with_routes(
        "{ host = 'a', path = '/é %25', methods = 'get', headers = { A = 'b' }, split = { a = 1 }, allow = "
        "[], rate_limit = { requests = 2 } },"
        "{ path_prefix = '/p', strip_prefix = true, response_timeout_ms = 5, request_headers = { remove = "
        "'X' } },"
        "{ path_regex = '^/\\d', redirect = 'https://{host}{uri}', redirect_status = 302 }, { respond = { "
        "body = 'x' } },"
        "{ name = 'n', path_regex = '(a)', query = { k = '' }, headers_regex = { A = '^b' }, client = '::1', "
        "rewrite = '/{1}', "
        "compress = { encodings = 'br' }, rate_limit = { requests = 1, key = 'header:K' }, forward_auth = { "
        "upstream = 'a' }, "
        "response_headers = { add = { A = 'b' }, remove = 'X-*', replace = { name = 'A', pattern = 'b', with "
        "= '' } } },"
        "{ compress = false }, { compress = true }");
    REQUIRE(config);
    CHECK(*config::parse(config::print(*config), "test") == *config);
}

TEST_CASE("a bad route is refused with its line") {
    for (const auto& [route, complaint] : std::initializer_list<std::pair<std::string, std::string>>{
             {"path_regex = '('", "RE2"},
             {"deny = '10.0.0.0/33'", "prefix length"},
             {"split = { a = -1 }", "the weight of a"},
             {"split = { a = 0 }", "above 0"},
             {"split = { b = 1 }", "no upstream named"},
             {"upstream = 'a', redirect = '/'", "one thing"},
             {"redirect = '/{url}'", "placeholders"},
             {"strip_prefix = true", "needs path_prefix"},
             {"path = '/a/*'", "no wildcard"},
             {"rewrite = '/{2}', path_regex = '(a)'", "that many groups"},
             {"rewrite = '/{rest}'", "needs path_prefix"},
             {"rewrite = '/a/../b'", "dot segments"},
             {"rewrite = 'a'", "starts with /"},
             {"headers_regex = { A = '(' }", "RE2"},
             {"response_headers = { replace = { name = 'A', pattern = 'a', with = '{1}' } }",
              "that many groups"},
             {"request_headers = { remove = 'X-*-Y' }", "final *"},
             {"request_headers = { add = { Host = 'a' } }", "just one Host"},
             {"error_pages = { 200 = 'a' }", "from 400 to 599"},
             {"error_pages = { 502 = '/no/such.html' }", "no such file"},
             {"intercept_errors = true", "needs error_pages"},
             {"compress = { encodings = 'lz4' }", "zstd"},
             {"compress = { types = 'text/html; charset=x' }", "without parameters"},
             {"forward_auth = { upstream = 'b' }", "no upstream named"},
             {"forward_auth = { upstream = 'a', copy_headers = 'Host' }", "other than Host"},
             {"rate_limit = { requests = 1, key = 'cookie:a' }", "header:NAME"},
             {"name = 'a' }, { name = 'a'", "duplicate route name"},
             {"sni = 'a'", "here it is host"},
             {"request_headers = { remove = 'host' }", "other than Host"}}) {
        const std::string message = with_routes("\n{ " + route + " }").error().message;
        CHECK_MESSAGE((message.starts_with("test:2:") && message.find(complaint) != std::string::npos),
                      message);
    }
}

TEST_CASE("a route that can never match is warned about, and no other") {
    const auto is_dead = [](const std::string& routes) {
        return !config::warnings_about(*with_routes(routes), {}).empty();
    };
    CHECK(is_dead("{}, { host = 'a' }"));
    CHECK(is_dead(
        "{ host = '*.b', path_prefix = '/a' }, { host = ['*.a.b', 'c.b'], path = '/a/x', methods = 'GET' }"));
    CHECK(is_dead("{ path = '/a', path_prefix = '/b' }"));
    CHECK(
        !is_dead("{ path_prefix = '/a' }, { path_prefix = '/ab' }, { host = '*.b' }, { host = 'b' }, { "
                 "methods = 'GET' }, {}"));
    CHECK(!is_dead("{ headers = { a = '1' } }, { headers = { a = '2' } }"));
    CHECK(!is_dead("{ query = { a = '1' } }, { client = '::1' }, { headers_regex = { a = 'b' } }, {}"));
}

TEST_CASE("a rate limit allows a burst and then its rate, to each address or /64") {
    RateTable table(1);
    const config::RateLimit limit{.requests = 10, .per = 1s, .burst = 3};
    const auto spend = [&](const char* client, Duration time) {
        return table.spend(limit, *IpAddress::parse(client), TimePoint(1h + time));
    };
    for (const char* client : {"2001:db8::1", "2001:db8::2", "2001:db8::ffff:3"})
        CHECK(spend(client, 0s) == 0s);
    CHECK(spend("2001:db8::4", 30ms) == 70ms);
    CHECK(spend("2001:db8:0:1::4", 30ms) == 0s);
    CHECK(spend("2001:db8::4", 100ms) == 0s);
    CHECK(spend("2001:db8::4", 100ms) == 100ms);
}

TEST_CASE("a flood of other addresses does not free a client that is over its limit") {
    RateTable table(1);
    const config::RateLimit limit{.requests = 2, .per = 1h, .burst = {}};
    const TimePoint now(1h);
    const IpAddress greedy = *IpAddress::parse("192.0.2.1");
    while (table.spend(limit, greedy, now) == 0s) continue;
    for (std::uint32_t other = 0; other < 600'000; ++other)
        table.spend(limit, IpAddress::of_bytes({reinterpret_cast<const char*>(&other), 4}), now);
    CHECK(table.spend(limit, greedy, now) > 0s);
}

}  // namespace
}  // namespace evenkeel::route
