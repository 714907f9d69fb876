#pragma once

#include <memory>
#include <string>
#include <vector>

#include "evenkeel/cluster/messages.h"
#include "evenkeel/config/cluster.h"

namespace evenkeel::cluster {

/// What has come from NATS since the last look.
struct Arrivals {
    std::vector<Item> items;
    std::vector<std::uint64_t> stored;  ///< Tickets of `put`.
};

/// One connection to NATS, and the cluster's key-value bucket there. Calls may block. `fetch` may run on a
/// second thread.
///
/// Others' puts are heard by subscribing to the bucket's subjects, and not through a watcher. They then
/// arrive even during the seconds in which JetStream elects a new leader.
class Bucket : NonMovable {
public:
    static Result<std::shared_ptr<Bucket>> connect(const config::Cluster& settings);
    /// Once no bucket is left: ends the library's threads.
    static void release_library();

    explicit Bucket(config::Cluster settings);
    ~Bucket();

    /// Changes when the library has connected again by itself. Nothing while it is not connected.
    std::optional<std::uint64_t> session() const;
    /// It will not connect again.
    bool is_closed() const;
    /// Sends what is queued, and makes a `fetch` return.
    void close();

    /// With a ticket other than 0, `take_arrivals` tells when it has been stored.
    void put(const Item& item, std::uint64_t ticket);
    Arrivals take_arrivals();

    /// All that it holds, once the keys that match `to_purge` have gone. It is made if there is none.
    Result<std::vector<Item>> fetch(const std::vector<std::string>& to_purge);

private:
    struct Handles;

    config::Cluster settings_;
    std::string name_;
    std::string prefix_;
    std::string inbox_;
    std::unique_ptr<Handles> handles_;
};

}  // namespace evenkeel::cluster
