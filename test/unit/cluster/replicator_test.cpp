#include <doctest/doctest.h>

#include <ostream>

#include "simulated_cluster.h"

namespace evenkeel::cluster {
namespace {

using enum upstream::OperatorState;

constexpr std::uint64_t seeds = 40;
constexpr SimulatedCluster::Faults bad_network{.lost = 0.2, .late = 0.15, .repeated = 0.15};
const std::string backend = "api@api.test:80";
const std::string address = "api@192.0.2.1:80";

/// Null if the node has no override for the backend.
const state::StateOverride* held_by(const SimulatedCluster& cluster, std::size_t node) {
    return cluster.overrides(node).state_for(backend, address);
}

bool all_hold(const SimulatedCluster& cluster, std::uint64_t id) {
    for (std::size_t node = 0; node < cluster.size(); ++node) {
        if (held_by(cluster, node) == nullptr || held_by(cluster, node)->id() != id) return false;
    }
    return true;
}

upstream::OperatorState any_state(SimulatedCluster& cluster) {
    return static_cast<upstream::OperatorState>(cluster.random.below(3));
}

/// Runs for up to 2 s, after a change of one connection or of the leader, or a restart.
void disturb(SimulatedCluster& cluster) {
    const std::size_t node = cluster.random.below(cluster.size());
    const std::size_t choice = cluster.random.below(8);
    if (choice < 3) cluster.set_connected(node, choice != 0);
    if (choice == 3) cluster.restart(node);
    if (choice > 3) cluster.has_leader = choice != 4;
    cluster.run_for(50ms * cluster.random.below(40));
}

void check_agreement(SimulatedCluster& cluster) {
    const state::Overrides& first = cluster.overrides(0);
    for (std::size_t node = 0; node < cluster.size(); ++node) {
        REQUIRE(digest_of(cluster.overrides(node).states) == digest_of(first.states));
        for (const auto& [id, own] : cluster.overrides(node).states) {
            CHECK(!own.is_pending);
            CHECK(own.state == first.states.at(id).state);
        }
    }
    const std::size_t requests = cluster.requests();
    cluster.run_for(5s);
    CHECK(cluster.requests() == requests);
}

TEST_CASE("an override reaches every node within a second, even while JetStream has no leader") {
    for (const bool has_leader : {true, false}) {
        SimulatedCluster cluster(1, 4, 1);
        cluster.has_leader = has_leader;
        const std::uint64_t id = cluster.set(0, backend, draining);
        cluster.run_for(1s);
        CHECK(all_hold(cluster, id));
        CHECK(held_by(cluster, 0)->is_pending == !has_leader);
        CHECK(cluster.stored(backend).has_value() == has_leader);
    }
}

TEST_CASE("an override costs a read, a write and a read") {
    SimulatedCluster cluster(1, 3);
    cluster.set(0, backend, draining);
    cluster.run_for(10s);
    CHECK(cluster.requests() == 3);
}

TEST_CASE("a node that missed an override gets it again while it cannot read the bucket") {
    SimulatedCluster cluster(1, 3);
    cluster.set_connected(1, false);
    const std::uint64_t id = cluster.set(0, backend, draining);
    cluster.run_for(1s);
    cluster.has_leader = false;
    cluster.set_connected(1, true);
    cluster.run_for(2s);
    CHECK(all_hold(cluster, id));
}

TEST_CASE("an override wins over stored ones that its node never received") {
    SimulatedCluster cluster(1, 3);
    cluster.set_connected(0, false);
    for (const std::string& id : {backend, backend, address}) {
        cluster.set(1, id, disabled);
        cluster.run_for(1s);
    }
    const std::uint64_t id = cluster.set(0, backend, ready);
    cluster.heal();
    CHECK(all_hold(cluster, id));
}

TEST_CASE("overrides for a name and for its address keep their sequence through an outage") {
    for (const bool name_is_last : {true, false}) {
        SimulatedCluster cluster(1, 2);
        cluster.set_connected(0, false);
        cluster.set(0, name_is_last ? address : backend, disabled);
        const std::uint64_t id = cluster.set(0, name_is_last ? backend : address, ready);
        cluster.restart(0);
        cluster.heal();
        CHECK(all_hold(cluster, id));
    }
}

TEST_CASE("a write whose acknowledgement was lost is not repeated over a later override") {
    SimulatedCluster cluster(1, 3);
    cluster.set(0, backend, draining);
    while (!cluster.stored(backend)) cluster.run_for(50ms);
    cluster.set_connected(0, false);
    REQUIRE(held_by(cluster, 0)->is_pending);
    cluster.restart_without_state_file(1);  // So only the bucket can show it what it replaces.
    const std::uint64_t id = cluster.set(1, backend, ready);
    cluster.run_for(1s);
    cluster.heal();
    CHECK(all_hold(cluster, id));
}

TEST_CASE("of two overrides during an election, the later wins, whichever release set it") {
    for (std::uint64_t seed = 0; seed < 18; ++seed) {
        CAPTURE(seed);
        SimulatedCluster cluster(seed, 3, 1);
        cluster.has_leader = false;
        if (seed >= 9) cluster.set_connected(0, true);  // Its server was the one that died.
        cluster.set(seed % 3, backend, draining);
        cluster.run_for(2s);
        const std::uint64_t id = cluster.set(seed / 3 % 3, backend, ready);
        cluster.run_for(2s);
        cluster.heal();
        CHECK(all_hold(cluster, id));
    }
}

/// Sets several overrides amid faults, each once the one before is stored or has reached its node.
std::uint64_t set_in_sequence(SimulatedCluster& cluster, bool loses_buckets) {
    std::uint64_t last = cluster.set(0, backend, draining);
    cluster.run_for(1s);
    cluster.faults = bad_network;
    std::size_t count = 1;
    for (int round = 0; round < 20 && count < state::StateOverride::longest_history; ++round) {
        disturb(cluster);
        if (loses_buckets && cluster.random.below(8) == 0) cluster.lose_bucket();
        const std::size_t node = cluster.random.below(cluster.size());
        const bool has_received = held_by(cluster, node) != nullptr && held_by(cluster, node)->id() == last;
        const bool is_stored = cluster.stored(backend) && cluster.stored(backend)->id() == last;
        if (!has_received && (loses_buckets || !is_stored)) continue;
        last = cluster.set(node, backend, any_state(cluster));
        ++count;
    }
    return last;
}

TEST_CASE("the last override wins despite lost, late and repeated messages, outages and restarts") {
    for (const bool loses_buckets : {false, true}) {
        for (std::uint64_t seed = 0; seed < seeds; ++seed) {
            CAPTURE(loses_buckets);
            CAPTURE(seed);
            SimulatedCluster cluster(seed, 3);
            const std::uint64_t last = set_in_sequence(cluster, loses_buckets);
            for (int count = 0; count < 3; ++count) disturb(cluster);
            cluster.heal();
            CHECK(all_hold(cluster, last));
            check_agreement(cluster);
        }
    }
}

TEST_CASE("nodes of two releases take each other's overrides over a bad network") {
    for (std::uint64_t seed = 0; seed < seeds; ++seed) {
        CAPTURE(seed);
        SimulatedCluster cluster(seed, 4, 2);
        for (int count = 0; count < 3; ++count) {
            cluster.faults = bad_network;
            const std::uint64_t id = cluster.set(cluster.random.below(4), backend, any_state(cluster));
            cluster.run_for(3s);
            cluster.heal();
            CHECK(all_hold(cluster, id));
        }
    }
}

TEST_CASE("nodes end up agreeing and quiet, whatever is lost and whoever writes at once") {
    for (std::uint64_t seed = 0; seed < 2 * seeds; ++seed) {
        CAPTURE(seed);
        SimulatedCluster cluster(seed, 4, seed % 3);
        cluster.faults = bad_network;
        cluster.accepts_racing_writes = seed % 2 == 0;
        for (int count = 0; count < 12; ++count) {
            for (std::size_t setters = cluster.random.below(3); setters > 0; --setters) {
                const std::size_t node = cluster.random.below(4);
                const std::string& id = cluster.random.below(3) == 0 ? address : backend;
                cluster.set(node, id, any_state(cluster));
            }
            disturb(cluster);
            cluster.drops_replies = cluster.random.below(6) == 0;
            if (cluster.random.below(8) == 0) cluster.lose_bucket();
            if (cluster.random.below(8) == 0) cluster.restart_without_state_file(cluster.random.below(4));
        }
        cluster.heal();
        check_agreement(cluster);

        cluster.restart_without_state_file(0);
        cluster.heal();
        check_agreement(cluster);
    }
}

}  // namespace
}  // namespace evenkeel::cluster
