#pragma once

#include <cstdint>
#include <optional>
#include <string>

#include "evenkeel/base/time.h"
#include "evenkeel/health/failure.h"

namespace evenkeel::health {

/// Why a request could not as well have gone to another backend.
enum class Tie : std::uint8_t {
    none,
    session,  ///< By a cookie, a hash or an authenticated connection.
    sole,     ///< Its backend takes all the traffic, and the others stand by.
};

/// What was asked, and by whom. Only upstreams whose backends get unlike requests fill it in.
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
    /// Of a success, how long it all took. `Duration::max()` for a stream that goes on.
    Duration duration = {};
    /// For how long the backend said nothing, if that is all the failure consists of. It then counts only
    /// where such requests are usually answered well within that time.
    std::optional<Duration> silence = {};
};

}  // namespace evenkeel::health
