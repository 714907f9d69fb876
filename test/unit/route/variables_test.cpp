#include "evenkeel/route/variables.h"

#include <doctest/doctest.h>

#include <ostream>

#include "evenkeel/route/request.h"
#include "evenkeel/route/request_id.h"
#include "evenkeel/route/rewrite.h"

namespace evenkeel::route {
namespace {

struct Asked {
    Asked() {
        head.host = "Site.test:80";
        route.path_prefix = "/p";
        route.path_regex = *Pattern::compile("^/p/?(.*)");
    }

    std::string filled(std::string_view pattern, std::string_view target, Context context = Context::url) {
        head.target = target;
        return expand(pattern, request, context);
    }

    std::string rewritten(std::string pattern, std::string_view target) {
        head.target = target;
        route.rewrite = std::move(pattern);
        return new_target(request).value_or("refused");
    }

    http1::RequestHead head;
    IpAddress client;
    config::Route route;
    Variables request{.head = head, .client = client, .route = &route};
};

TEST_CASE_FIXTURE(Asked, "client text cannot break out of a redirect") {
    CHECK(filled("https://{host}{uri}", "/a?b=\"<\xff") == "https://site.test/a?b=%22%3C%FF");
    CHECK(filled("{uri}", "///evil.test") == "/evil.test");
    CHECK(filled("{path}", "/\\evil.test?x") == "/%5Cevil.test");
    CHECK(filled("https://a.test{uri}", ".evil.test:443") == "https://a.test/");
    CHECK(filled("https://a.test{1}", "/p.evil.test") == "https://a.test/.evil.test");
    CHECK(filled("https://{1}.a.test/", "/p/evil.test/@") == "https://evil.test%2F%40.a.test/");
    CHECK(filled("/{header:None}/{1}", "/p/evil.test") == "/evil.test");
    CHECK(filled("{1}", "/p/javascript:x") == "/javascript:x");
    CHECK(filled("/login?to={uri}", "/a?b=1&admin=%26") == "/login?to=/a?b=1%26admin=%2526");
    CHECK(filled("/new?{query}", "/a") == "/new");
}

TEST_CASE_FIXTURE(Asked, "client text cannot break out of a header") {
    head.fields = {{"A", R"(x"; Domain=y)"}, {"a", "z"}};
    CHECK(filled("{header:a}", "/", Context::field) == R"(x"; Domain=y, z)");
    CHECK(filled(R"(by="{header:a}")", "/", Context::field) == R"(by="x\"; Domain=y, z")");
    CHECK(filled("c={header:a}; Path=/", "/", Context::cookie) == "c=x%22%3B%20Domain=y%2C%20z; Path=/");
    CHECK(filled("{1}", "/p/./%0d%0aX:y", Context::field) == "%0D%0AX:y");
    CHECK(filled(R"({"a":{host}} {nope} {2})", "/{host}", Context::field) == R"({"a":site.test} {nope} {2})");
}

TEST_CASE_FIXTURE(Asked, "client text cannot break out of a page") {
    head.fields = {{"A", "é<b>\"'\\\xff"}};
    const auto page = [&](std::string_view type) {
        return expand(config::Page{"", std::string("{header:A} ${path} a{1}"), type}, request);
    };
    CHECK(page("text/html") == "é&lt;b&gt;&quot;&#39;&#92;&#255; ${path} a{1}");
    CHECK(page("application/json") == R"(é\u003cb\u003e\u0022'\u005c\u00ff ${path} a{1})");
}

TEST_CASE_FIXTURE(Asked, "a rewrite keeps the client's spelling and query, and its own prefix") {
    CHECK(rewritten("/v2/{1}", "/p/a%2Fb%20c?x=1") == "/v2/a%2Fb%20c?x=1");
    CHECK(rewritten("/v2/{rest}", "/p/a") == "/v2/a");
    CHECK(rewritten("/v2/{1}", "/p/%2F/https%3A%2F%2Fa//b%2F") == "/v2/%2F/https%3A%2F%2Fa/b%2F");
    CHECK(rewritten("/v2/{1}", "/p/%2F") == "/v2/%2F");
    CHECK(rewritten("/v2{rest}", "/p/a/") == "/v2/a/");
    CHECK(rewritten("{rest}", "/p?x") == "/?x");
    CHECK(rewritten("/v2/{1}", "/x/../p//a%3Fb%2525") == "/v2/a%3Fb%2525");
    CHECK(rewritten("/?id={1}&{query}", "/p/a&b=c%26?d=e") == "/?id=a%26b=c%26&d=e");
    CHECK(rewritten("/v2?", "/p?x") == "/v2");
    CHECK(rewritten("/v2/{1}2e", "/p/.%") == "/v2/.%252e");
    for (const char* climbing : {"/p..", "/p../x", "/p%2e%2e/x", "/p/..;/x", "/p/..%5cx", "/p/a\\..\\..\\x"})
        CHECK_MESSAGE(rewritten("/v2/{1}", climbing) == "refused", climbing);
    head.fields = {{"A", ".."}, {"B", "a?b#"}};
    CHECK(rewritten("/v2/{header:A}/x", "/p") == "refused");
    CHECK(rewritten("/v2/{header:B}", "/p") == "/v2/a%3Fb%23");
}

TEST_CASE("IDs are taken only when they are well formed") {
    const std::string id = "4bf92f3577b34da6a3ce929d0e0e4736";
    const std::string valid = "00-" + id + "-00f067aa0ba902b7-01";
    CHECK(trace_id_of(valid) == id);
    CHECK(trace_id_of("01" + valid.substr(2) + "-more") == id);
    for (const std::string& bad : {valid + "-more", "ff" + valid.substr(2), valid.substr(1),
                                   "00-" + std::string(32, '0') + valid.substr(35)})
        CHECK(trace_id_of(bad).empty());

    http1::RequestHead head;
    head.fields = {{"x-request-id", "a-1"}};
    CHECK(request_id_of(head) == "a-1");
    head.fields = {{"x-request-id", "a\"b"}};
    CHECK(request_id_of(head).empty());
    head.fields = {{"x-request-id", "a"}, {"X-Request-Id", "b"}};
    CHECK(request_id_of(head).empty());
}

}  // namespace
}  // namespace evenkeel::route
