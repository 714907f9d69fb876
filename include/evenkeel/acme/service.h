#pragma once

#include <cstdint>
#include <map>
#include <memory>
#include <optional>
#include <string>

#include "evenkeel/base/guarded.h"
#include "evenkeel/config/config.h"
#include "evenkeel/route/http_challenges.h"
#include "evenkeel/tls/managed_certificates.h"

namespace evenkeel::event {
template <typename Resident>
class Thread;
}

/// Certificates by ACME (RFC 8555). The `Manager` has a thread of its own, since it waits for the disk. It
/// keeps a `Certificate` for each name, whose `Record` says when it is due, and which then runs an `Issuance`
/// over a `Client`. What the listeners need goes into `Shared`, so a renewal takes no reload.
namespace evenkeel::acme {

class Manager;

struct Status {
    std::string file;
    std::optional<WallTime> expires_at;  ///< Nothing until there is a certificate.
    WallTime next_renewal;
    std::string error;  ///< Of the last attempt, while another is needed.
    std::uint64_t successes = 0;
    std::uint64_t failures = 0;
};

using Statuses = std::map<std::string, Status>;

/// What the manager writes and other threads read.
struct Shared {
    std::shared_ptr<tls::ManagedCertificates> certificates = std::make_shared<tls::ManagedCertificates>();
    std::shared_ptr<route::HttpChallenges> http_challenges = std::make_shared<route::HttpChallenges>();
    Guarded<Statuses> statuses;
};

/// The main thread's side. It starts the other thread with the first config that has names.
class Service : NonMovable {
public:
    Service();
    ~Service();

    /// Returns once the stored certificates are loaded. No attempt begins until `begin`.
    void configure(const config::Config& config);
    /// Call it once the listeners of that config serve.
    void begin();
    /// Leaves unfinished orders to the next process.
    void stop();

    const Shared& shared() const { return shared_; }
    Statuses statuses() const { return shared_.statuses.with(std::identity()); }

private:
    Shared shared_;
    std::unique_ptr<event::Thread<Manager>> thread_;
};

}  // namespace evenkeel::acme
