#include <doctest/doctest.h>

#include <ostream>

#include "evenkeel/config/load.h"
#include "evenkeel/discovery/source.h"
#include "evenkeel/upstream/departed.h"
#include "evenkeel/upstream/upstream.h"

namespace evenkeel::upstream {
namespace {

/// HOST:80, with these addresses.
discovery::Target target(const std::string& host, std::initializer_list<const char*> ips) {
    discovery::Target made{.settings = {.address = HostPort{host, 80}}, .is_dynamic = true};
    for (const char* ip : ips)
        made.endpoints.push_back({SocketAddress(*IpAddress::parse(ip), 80), made.settings});
    return made;
}

/// An upstream whose targets come from a fake source, whatever its config lists.
struct Assembly : discovery::Source {
    std::vector<discovery::Target> targets_of(const config::Upstream& /*upstream*/) const override {
        return targets;
    }

    std::shared_ptr<const Upstream> with(std::vector<discovery::Target> next_targets) {
        targets = std::move(next_targets);
        const Upstreams next = assemble(settings, overrides, upstreams, *this, 1);
        departed.update(upstreams, next, now);
        upstreams = next;
        return upstreams.at(0);
    }

    void eject(const Entry& entry) const {
        HealthRecord record;
        record.circuit.open(health::Failure::status, now, settings.upstreams.at(0).passive);
        entry.backend->start_from(record, settings.upstreams.at(0));
    }

    config::Config settings = *config::parse(
        "[[listener]]\nlisten = ':1'\n[[upstream]]\nname = 'api'\nbackends = 'unused:1'", "test");
    Overrides overrides;
    std::vector<discovery::Target> targets;
    Upstreams upstreams;
    Departed departed;
    TimePoint now{1h};
};

std::string ids_of(const Upstream& upstream) {
    std::string ids;
    for (const Entry& entry : upstream.entries) ids += (ids.empty() ? "" : " ") + entry.id();
    return ids;
}

TEST_CASE_FIXTURE(Assembly, "each address of a target is one backend") {
    const auto upstream =
        with({target("a", {"192.0.2.1"}), target("b", {"192.0.2.2", "192.0.2.3", "192.0.2.2"}),
              target("c", {}), discovery::Target::of({.address = config::UnixPath{"/run/d"}})});
    CHECK(ids_of(*upstream) == "api@a:80 api@192.0.2.2:80 api@192.0.2.3:80 api@unix:/run/d");
    CHECK(upstream->unresolved == std::vector<std::string>{"c:80"});
    CHECK(upstream->follows_dns_for(*upstream->entries.at(0).backend));
    CHECK(!upstream->follows_dns_for(*upstream->entries.at(3).backend));
}

TEST_CASE_FIXTURE(Assembly, "a change of targets keeps what has not changed") {
    const auto before = with({target("a", {"192.0.2.1"})});
    SUBCASE("the same targets give the same upstream") {
        CHECK(with({target("a", {"192.0.2.1"})}) == before);
    }
    SUBCASE("only a new backend begins a slow start") {
        const auto after = with({target("b", {"192.0.2.2"}), target("a", {"192.0.2.1"})});
        CHECK(after->state == before->state);
        CHECK(after->entries.at(1).backend == before->entries.at(0).backend);
        CHECK(after->entries.at(1).backend->joined_at.load() == TimePoint::min());
        CHECK(after->entries.at(0).backend->joined_at.load() != TimePoint::min());
    }
    SUBCASE("a new target shows even while it has no address") {
        CHECK(with({target("a", {"192.0.2.1"}), target("b", {})})->unresolved.size() == 1);
    }
}

TEST_CASE_FIXTURE(Assembly, "an ejection follows its address") {
    eject(with({target("a", {"192.0.2.1"})})->entries.at(0));
    SUBCASE("to a new name") {
        CHECK(!with({target("b", {"192.0.2.1"})})->entries.at(0).backend->is_healthy());
    }
    SUBCASE("but not to a second name") {
        CHECK(with({target("a", {"192.0.2.1"}), target("b", {"192.0.2.1"})})
                  ->entries.at(1)
                  .backend->is_healthy());
    }
    SUBCASE("when the address leaves its target and returns") {
        CHECK(with({target("a", {"192.0.2.2"})})->entries.at(0).backend->is_healthy());
        CHECK(!with({target("a", {"192.0.2.1"})})->entries.at(0).backend->is_healthy());
    }
    SUBCASE("unless the address was away for long") {
        with({target("a", {"192.0.2.2"})});
        now += Departed::remembered_for;
        CHECK(with({target("a", {"192.0.2.1"})})->entries.at(0).backend->is_healthy());
    }
}

TEST_CASE_FIXTURE(Assembly, "an operator's weight replaces the source's") {
    overrides.weights["api@b:80"] = {7, "b:80", 1};
    const auto upstream = with({target("a", {"192.0.2.1"}), target("b", {"192.0.2.2"})});
    CHECK(upstream->entries.at(0).settings.weight == 1);
    CHECK(upstream->entries.at(1).settings.weight == 7);
}

TEST_CASE_FIXTURE(Assembly, "a named backend has one identity at any address, while it has just one") {
    const auto named = [](discovery::Target made) {
        made.settings.given_name = "blue";
        return made;
    };
    const auto identity = [&](const discovery::Target& made, std::size_t index = 0) {
        return with({made})->entries.at(index).backend->identity.load();
    };
    const std::uint64_t first = identity(named(target("a", {"192.0.2.1"})));
    CHECK(identity(named(target("b", {"192.0.2.2"}))) == first);
    const discovery::Target two = named(target("b", {"192.0.2.2", "192.0.2.3"}));
    CHECK(std::set{first, identity(two, 0), identity(two, 1)}.size() == 3);
    CHECK(identity(named(target("b", {"192.0.2.3"}))) == first);
    CHECK(identity(target("a", {"192.0.2.1"})) == stable_hash("a:80 192.0.2.1:80"));
}

TEST_CASE_FIXTURE(Assembly, "a source can ask for TLS, and choose the name to verify") {
    CHECK(!with({target("a", {"192.0.2.1"})})->tls_context);

    discovery::Target secure = target("a", {"192.0.2.1", "192.0.2.2"});
    secure.settings.scheme = config::Scheme::https;
    for (discovery::Endpoint& endpoint : secure.endpoints) endpoint.settings = secure.settings;
    secure.endpoints.at(1).trusted_name = "api.test";
    const auto upstream = with({secure});
    CHECK(upstream->tls_context);
    CHECK(upstream->tls_target(upstream->entries.at(0)).server_name == "a");
    CHECK(upstream->tls_target(upstream->entries.at(1)).server_name == "api.test");
}

}  // namespace
}  // namespace evenkeel::upstream
