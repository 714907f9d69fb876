#pragma once

#include <variant>

#include "evenkeel/state/overrides.h"
#include "evenkeel/upstream/upstream.h"

/// What nodes send each other. docs/contributing/formats.md has the rules of the format.
namespace evenkeel::cluster {

inline constexpr std::size_t largest_message = std::size_t{512} << 10;
inline constexpr std::uint64_t largest_serial = std::uint64_t{1} << 53;  ///< Exact in any JSON reader.

struct Verdict {
    std::string id;  ///< By address, since nodes may have different ones for a name.
    bool is_up = false;

    auto operator<=>(const Verdict&) const = default;
};

using Shard = std::vector<Verdict>;  ///< Sorted.
/// A node's verdicts, split by a hash of the ID, so that one change costs a small message.
using View = std::array<Shard, 64>;

/// Of the probed backends that have a verdict. Unix sockets are not the same on another node.
View view_of(const upstream::Upstreams& upstreams);
std::optional<bool> verdict_in(const View& view, const std::string& id);
std::uint64_t digest_of(const Shard& shard);

/// The two kinds of override that nodes share. Each has its own keys, serials and digest.
enum class Topic : std::uint8_t { states, additions };

/// Of the overrides that a node has numbered. Removals do not count, since each node forgets them in its own
/// time.
std::uint64_t digest_of(const state::OverridesById& overrides, Topic topic = Topic::states);

/// Its digests let other nodes notice that they have missed something.
struct Heartbeat {
    std::string node;
    std::string config_hash;
    Duration period{};
    std::uint64_t run = 0;  ///< Tells a node's processes apart.
    std::uint64_t view_digest = 0;
    std::uint64_t overrides_digest = 0;
    std::uint64_t highest_serial = 0;  ///< The bucket may show a lower one, after an unconditional write.
    bool is_last = false;
    std::uint64_t additions_digest = 0;  ///< 0 if it has none, or its release knows of none.
};

struct ViewPart {
    std::string node;
    std::size_t index = 0;
    Shard shard;
};

struct Override {
    std::string id;
    state::StateOverride value;
    Topic topic = Topic::states;
};

struct Unknown {};  ///< Under a key that a later release may use.
using Message = std::variant<Heartbeat, ViewPart, Override, Unknown>;

/// A key of the bucket, and its value.
struct Item {
    std::string key;
    std::string value;
};

/// A write of `item`, or a read of its key.
struct Request {
    Item item;
    std::uint64_t ticket = 0;  ///< Comes back in the reply. With 0 there is no reply.
    /// 0 makes a write unconditional: on NATS 2.9, refusing to create a key puts the replicas out of step.
    std::uint64_t expected_revision = 0;

    bool is_read() const { return item.value.empty(); }
};

struct Reply {
    std::uint64_t ticket = 0;
    std::uint64_t revision = 0;             ///< Of the key that was read, or 0 if the bucket lacks it.
    std::optional<std::string> value = {};  ///< Unset if this acknowledges a write.
};

Item encode(const Heartbeat& heartbeat);
Item encode(const ViewPart& part);
Item encode(const Override& message);
Result<Message> decode(const Item& item);
/// Nothing if JetStream reports a failure.
std::optional<Reply> decode_reply(std::uint64_t ticket, std::string_view body);

std::string override_key(const std::string& id, Topic topic = Topic::states);
bool is_override_key(const std::string& key);
/// NATS patterns for all keys of one node.
std::array<std::string, 2> keys_of(const std::string& node);

}  // namespace evenkeel::cluster
