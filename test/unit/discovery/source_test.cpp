#include "evenkeel/discovery/source.h"

#include <doctest/doctest.h>

#include <ostream>

#include "evenkeel/config/load.h"
#include "evenkeel/discovery/dns_source.h"
#include "evenkeel/discovery/resolver.h"
#include "evenkeel/discovery/static_source.h"

namespace evenkeel::discovery {
namespace {

config::Config config_with(const std::string& backends) {
    Result<config::Config> config = config::parse(
        "[[listener]]\nlisten = ':1'\n[[upstream]]\nname = 'api'\nbackends = [" + backends + "]", "test");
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

    std::vector<Target> targets(const std::string& backends) const {
        const config::Config config = config_with(backends);
        source->configure(config);
        return source->targets_of(config.upstreams.at(0));
    }

    event::Loop loop;
    Resolver resolver{loop, [this](bool /*changed*/) { loop.stop(); }};
    std::unique_ptr<Source> source = make_sources(resolver);
};

TEST_CASE("the static source gives literal addresses, and leaves names unresolved") {
    const config::Config config =
        config_with("'192.0.2.1:80', 'a.test:81', 'unix:/run/a', 'srv:_a._tcp.test'");
    CHECK(describe(StaticSource().targets_of(config.upstreams.at(0))) ==
          "192.0.2.1:80=192.0.2.1:80 a.test:81= unix:/run/a=unix:/run/a srv:_a._tcp.test=");
}

TEST_CASE_FIXTURE(Dns, "names are resolved in their place in the list") {
    answer("a.test", "192.0.2.3");
    answer("a.test", "192.0.2.2");
    CHECK(describe(targets("'a.test:81', '192.0.2.1:80', 'b.test:82'")) ==
          "a.test:81*=192.0.2.2:81,192.0.2.3:81 192.0.2.1:80=192.0.2.1:80 b.test:82*=");
}

TEST_CASE_FIXTURE(Dns, "only names make a source wait, until their first lookup") {
    targets("'192.0.2.1:80', 'unix:/run/a'");
    CHECK(!source->is_pending());

    CHECK(describe(targets("'localhost:80'")) == "localhost:80*=");
    CHECK(source->is_pending());
    while (source->is_pending()) loop.run();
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
    source->inherit("a.test:81", "192.0.2.1:81");
    source->inherit("srv:_a._tcp.test", "192.0.2.2:82");
    source->inherit("unix:/run/a", "unix:/run/a");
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

TEST_CASE_FIXTURE(Dns, "names from a further source are resolved like those of the config") {
    struct Further final : Source {
        std::vector<Target> targets_of(const config::Upstream& /*upstream*/) const override {
            return {Target::of({.address = HostPort{"b.test", 82}})};
        }
    };
    std::vector<std::unique_ptr<Source>> sources;
    sources.push_back(std::make_unique<StaticSource>());
    sources.push_back(std::make_unique<Further>());
    source = std::make_unique<DnsSource>(resolver, std::move(sources));
    answer("b.test", "192.0.2.2");
    CHECK(describe(targets("'192.0.2.1:80'")) == "192.0.2.1:80=192.0.2.1:80 b.test:82*=192.0.2.2:82");
}

}  // namespace
}  // namespace evenkeel::discovery
