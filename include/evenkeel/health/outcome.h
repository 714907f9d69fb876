#pragma once

#include <cstdint>
#include <optional>
#include <string>

#include "evenkeel/base/time.h"
#include "evenkeel/health/failure.h"

namespace evenkeel::health {

/// Why the balancer had no choice of backend. The peers never see such a request, so they cannot show whether
/// the request or the backend is at fault.
enum class Tie : std::uint8_t {
    none,
    session,  ///< By a cookie, a hash or an authenticated connection.
    sole,     ///< Its backend takes all the traffic, and the others stand by.
};

/// What was asked, and by whom. Filled in only where an upstream's backends get different requests.
struct RequestTraits {
    /// All TCP connections and UDP flows are of one kind.
    static constexpr std::uint32_t connection = 1;

    std::uint32_t kind = 0;    ///< A hash that like paths share, or 0.
    std::uint32_t url = 0;     ///< A hash of the whole target.
    std::uint32_t client = 0;  ///< A hash of whatever tells clients apart.
    bool is_grpc = false;
};

/// What came of one request, or one TCP connection, on one backend.
struct Outcome {
    TimePoint began;
    std::optional<Duration> latency;  ///< From the end of the request to the response head.
    std::optional<Failure> failure;
    /// Outcomes from different workers arrive out of order, so the workers count this themselves.
    int failures_in_a_row = 0;
    std::string cause;  ///< Of the failure, in an operator's words.

    RequestTraits request = {};
    Tie tie = Tie::none;
    bool is_warming = false;  ///< Under `slow_start`, when latency is not judged.
    bool reused_connection = false;
    bool has_head = false;
    /// A stream that was reported as a success has failed after all.
    bool is_amendment = false;
    /// The request had been reported as overdue.
    bool was_overdue = false;
    /// A success so far, of a response whose body has yet to come.
    bool awaits_body = false;
    /// The status of an answer that is no failure, but turns the request down: a 4xx, or a gRPC error.
    std::uint16_t rejection = 0;
    /// How long a successful request took in all. `Duration::max()` for a stream that is still open.
    Duration duration = {};
    /// Set if the failure is only that the backend said nothing for this long. A silence counts as a failure
    /// only if such requests are usually answered well within that time.
    std::optional<Duration> silence = {};

    /// How long the backend took to serve the request, if it did. On TCP, until its first reply.
    std::optional<Duration> service_time() const {
        if (failure || rejection != 0) return std::nullopt;
        return latency || duration == Duration::max() ? latency : duration;
    }
};

}  // namespace evenkeel::health
