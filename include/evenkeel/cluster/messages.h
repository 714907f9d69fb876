#pragma once

#include <array>
#include <cstdint>
#include <string>
#include <variant>
#include <vector>

#include "evenkeel/upstream/upstream.h"

/// What nodes tell each other. docs/formats.md has the rules of the format.
namespace evenkeel::cluster {

inline constexpr std::size_t largest_message = std::size_t{512} << 10;

struct Verdict {
    std::string id;  ///< By address, since nodes may have different ones for a name.
    bool is_up = false;

    auto operator<=>(const Verdict&) const = default;
};

/// Sorted.
using Shard = std::vector<Verdict>;
/// A node's verdicts, split by a hash of the ID, so that one change costs a small message.
using View = std::array<Shard, 64>;

/// Of those that it probes and has a verdict on. Unix sockets are not the same on another node.
View view_of(const upstream::Upstreams& upstreams);
std::optional<bool> verdict_in(const View& view, const std::string& id);

std::uint64_t digest_of(const Shard& shard);
/// Of the states that have been shared.
std::uint64_t digest_of(const upstream::Overrides& overrides);

/// Its digests let others notice that they have missed something.
struct Heartbeat {
    std::string node;
    std::string config_hash;
    Duration period{};
    std::uint64_t run = 0;  ///< Tells a node's processes apart.
    std::uint64_t view_digest = 0;
    std::uint64_t overrides_digest = 0;
    /// Of any order. The bucket may show a lower one, since a late put is stored over newer orders.
    std::uint64_t highest_serial = 0;
    bool is_last = false;
};

struct ViewPart {
    std::string node;
    std::size_t index = 0;
    Shard shard;
};

struct Order {
    std::string id;
    upstream::StateOverride order;
};

/// Under a key that a later release may have a use for.
struct Unknown {};

using Message = std::variant<Heartbeat, ViewPart, Order, Unknown>;

/// A key of the bucket, and its value.
struct Item {
    std::string key;
    std::string value;
};

Item encode(const Heartbeat& heartbeat);
Item encode(const ViewPart& part);
Item encode(const Order& order);
Result<Message> decode(const Item& item);

/// NATS patterns for all keys of one node.
std::array<std::string, 2> keys_of(const std::string& node);

}  // namespace evenkeel::cluster
