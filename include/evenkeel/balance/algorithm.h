#pragma once

#include <cstdint>
#include <optional>
#include <span>

#include "evenkeel/balance/ring.h"
#include "evenkeel/base/address.h"
#include "evenkeel/base/hash.h"
#include "evenkeel/config/balance.h"
#include "evenkeel/health/outcome.h"

/// The choice of a backend. A reload makes one `Algorithm` for each upstream, which all workers share. Each
/// worker's pool puts the eligible backends into `Candidates`, which chooses by the ring if the request has a
/// key, and otherwise with a `Balancer`. Backends are only numbers here, and no other module knows one
/// algorithm from another.
namespace evenkeel::route {
struct Variables;
}

namespace evenkeel::balance {

/// What a request is hashed by, if anything.
using Key = std::optional<std::uint64_t>;

inline std::uint64_t hash_of(const IpAddress& client) {
    return stable_hash({reinterpret_cast<const char*>(client.bytes().data()), client.bytes().size()});
}

/// An upstream's `balance` setting, with what it needs to know of all the backends. It never changes.
class Algorithm {
public:
    Algorithm() = default;
    Algorithm(config::Balance type, config::HashKey hash_key, std::span<const Ring::Backend> backends);

    Key key_of(const route::Variables& request) const {
        return uses_keys() ? hash_request(request) : std::nullopt;
    }
    /// Of a TCP connection or a UDP flow.
    Key key_of(const IpAddress& client) const { return uses_keys() ? Key(hash_of(client)) : std::nullopt; }

    /// Why a request with that key could not as well go to another backend.
    health::Tie tie_of(Key key) const {
        if (type_ == config::Balance::first) return health::Tie::sole;
        return key && uses_keys() ? health::Tie::session : health::Tie::none;
    }
    /// Whether `tie_of` is ever anything but `none`.
    bool ties_requests() const { return tie_of(0) != health::Tie::none; }

private:
    friend class Candidates;

    bool uses_keys() const { return type_ == config::Balance::hash; }
    bool prefers_idle() const {
        return type_ != config::Balance::round_robin && type_ != config::Balance::first;
    }
    Key hash_request(const route::Variables& request) const;

    config::Balance type_{};
    config::HashKey hash_key_;
    Ring ring_;
};

}  // namespace evenkeel::balance
