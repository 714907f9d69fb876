#include <doctest/doctest.h>

#include <ostream>

#include "evenkeel/config/load.h"
#include "evenkeel/discovery/sources.h"

namespace evenkeel::discovery {
namespace {

config::Config config_with(const std::string& backends, const std::string& keys) {
    Result<config::Config> config = config::parse(
        "[[listener]]\nlisten = ':1'\n[[upstream]]\nname = 'api'\nbackends = [" + backends + "]\n" + keys,
        "test");
    REQUIRE(config);
    return *config;
}

/// Each target as "NAME=ADDRESS,ADDRESS", with a "*" before the "=" if it is dynamic.
std::string describe(const std::vector<Target>& targets) {
    std::string text;
    for (const Target& target : targets) {
        text += (text.empty() ? "" : " ") + target.settings.name() + (target.is_dynamic ? "*=" : "=");
        for (const Endpoint& endpoint : target.endpoints)
            text += (text.ends_with('=') ? "" : ",") + endpoint.address.to_string();
    }
    return text;
}

/// No name server is asked unless the loop runs, so the answers are those given to `answer`.
struct Dns {
    void answer(const std::string& name, const char* ip) { resolver.remember(name, *IpAddress::parse(ip)); }
    void answer(const std::string& name, const SrvRecord& record) { resolver.remember(name, record); }

    std::vector<Target> targets(const std::string& backends, const std::string& keys = "") {
        const config::Config config = config_with(backends, keys);
        sources.configure(config);
        return sources.targets_of(config.upstreams.at(0));
    }

    event::Loop loop;
    Sources sources{loop, [this](bool /*changed*/) { loop.stop(); }};
    Resolver& resolver = sources.resolver();
};

TEST_CASE_FIXTURE(Dns, "addresses and sockets need no lookup") {
    CHECK(describe(targets("'192.0.2.1:80', 'a.test:81', 'unix:/run/a', 'srv:_a._tcp.test'")) ==
          "192.0.2.1:80=192.0.2.1:80 a.test:81*= unix:/run/a=unix:/run/a srv:_a._tcp.test*=");
}

TEST_CASE_FIXTURE(Dns, "names are resolved in their place in the list") {
    answer("a.test", "192.0.2.3");
    answer("a.test", "192.0.2.2");
    CHECK(describe(targets("'a.test:81', '192.0.2.1:80', 'b.test:82'")) ==
          "a.test:81*=192.0.2.2:81,192.0.2.3:81 192.0.2.1:80=192.0.2.1:80 b.test:82*=");
}

TEST_CASE_FIXTURE(Dns, "only names make a source wait, until their first lookup") {
    targets("'192.0.2.1:80', 'unix:/run/a'");
    CHECK(!sources.is_pending());

    CHECK(describe(targets("'localhost:80'")) == "localhost:80*=");
    CHECK(sources.is_pending());
    while (sources.is_pending()) loop.run();
    CHECK(targets("'localhost:80'").at(0).endpoints.at(0).address.ip().is_loopback());
}

TEST_CASE_FIXTURE(Dns, "SRV records give ports and weights, and all but the best priority are backups") {
    answer("srv:_a._tcp.api.test", SrvRecord{{"a.api.test.", 81}, 20, 0});
    answer("srv:_a._tcp.api.test", SrvRecord{{"b.api.test.", 82}, 10, 5});
    answer("a.api.test.", "192.0.2.1");
    answer("b.api.test.", "192.0.2.2");
    const std::vector<Target> found = targets("{address = 'srv:_a._tcp.api.test', weight = 3}");
    REQUIRE(describe(found) == "srv:_a._tcp.api.test*=192.0.2.2:82,192.0.2.1:81");

    const config::Backend& primary = found[0].endpoints[0].settings;
    CHECK(primary.name() == "b.api.test:82");
    CHECK(primary.weight == 15);
    CHECK(!primary.backup);
    const config::Backend& backup = found[0].endpoints[1].settings;
    CHECK(backup.weight == 3);
    CHECK(backup.backup);
}

TEST_CASE_FIXTURE(Dns, "an SRV target's name is trusted only within the service's domain") {
    std::string host;
    std::string trusted = "api.test";
    SUBCASE("within") {
        host = trusted = "a.api.test";
    }
    SUBCASE("elsewhere") {
        host = "a.other.test";
    }
    SUBCASE("in a domain that only ends alike") {
        host = "a.myapi.test";
    }
    answer("srv:_a._tcp.api.test", SrvRecord{{host + ".", 443}});
    answer(host + ".", "192.0.2.1");
    CHECK(targets("'srv:_a._tcp.api.test'").at(0).endpoints.at(0).trusted_name == trusted);
}

TEST_CASE_FIXTURE(Dns, "the addresses of the previous process stand until a lookup succeeds") {
    sources.inherit("a.test:81", "192.0.2.1:81");
    sources.inherit("srv:_a._tcp.test", "192.0.2.2:82");
    sources.inherit("unix:/run/a", "unix:/run/a");
    CHECK(describe(targets("'a.test:81', 'srv:_a._tcp.test'")) ==
          "a.test:81*=192.0.2.1:81 srv:_a._tcp.test*=192.0.2.2:82");
}

TEST_CASE_FIXTURE(Dns, "a reload forgets the names that it drops, except for extra hosts") {
    answer("a.test", "192.0.2.1");
    answer("webhook.test", "192.0.2.2");
    resolver.set_extra_hosts({"webhook.test"});
    targets("'192.0.2.9:80'");
    CHECK(resolver.addresses_of("a.test").empty());
    CHECK(resolver.addresses_of("webhook.test").size() == 1);
}

TEST_CASE_FIXTURE(Dns, "added backends are resolved like the config's, which go first") {
    sources.add("api", {.address = HostPort{"b.test", 82}});
    sources.add("api", {.address = HostPort{"192.0.2.1", 80}, .given_name = "same-address"});
    sources.add("api", {.address = HostPort{"192.0.2.3", 80}, .given_name = "blue"});
    answer("b.test", "192.0.2.2");
    const std::string backends = "{address = '192.0.2.1:80', name = 'blue'}";
    CHECK(describe(targets(backends, "discovery.api = true")) == "blue=192.0.2.1:80 b.test:82*=192.0.2.2:82");
    CHECK(describe(targets(backends)) == "blue=192.0.2.1:80");
}

TEST_CASE_FIXTURE(Dns, "allow is checked for each address of a name, and not for the config's backends") {
    sources.add("api", {.address = HostPort{"b.test", 82}});
    answer("b.test", "192.0.2.2");
    answer("b.test", "198.51.100.2");
    const std::vector<Target> found =
        targets("'203.0.113.1:80'", "discovery = {api = true, allow = '192.0.2.0/24'}");
    CHECK(describe(found) == "203.0.113.1:80=203.0.113.1:80 b.test:82*=192.0.2.2:82");
    CHECK(found.at(1).refusal == "198.51.100.2 is not in allow");
}

TEST_CASE_FIXTURE(Dns, "an added backend cannot lead back to this balancer") {
    const config::Config config = config_with("", "discovery.api = true");
    sources.configure(config);
    answer("loop.test", "127.0.0.9");
    const auto is_refused = [&](config::Backend backend) {
        backend.origin = config::Origin::api;
        const Target target = sources.preview(backend, config.upstreams.at(0));
        return target.endpoints.empty() && !target.refusal.empty();
    };
    for (const char* address : {"127.0.0.1:1", "127.8.8.8:1", "[::1]:1", "[::ffff:127.0.0.1]:9901",
                                "loop.test:1", "0.0.0.0:80", "[::]:80"})
        CHECK_MESSAGE(is_refused({.address = *HostPort::parse(address)}), address);
    CHECK(is_refused({.address = HostPort{"127.0.0.1", 80}, .health_check_port = 9901}));
    CHECK(is_refused({.address = config::UnixPath{"/run/a"}}));
    for (const char* address : {"127.0.0.1:2", "127.0.0.2:9901", "198.51.100.77:1"})
        CHECK_MESSAGE(!is_refused({.address = *HostPort::parse(address)}), address);
}

}  // namespace
}  // namespace evenkeel::discovery
