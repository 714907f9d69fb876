#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "evenkeel/base/address.h"
#include "evenkeel/config/log.h"

/// The access log.
///
/// A worker takes an `Entry` from its `LogBuffer` when a request begins, and the proxy fills the entry in.
/// When the request ends, `Formatter` appends a line to the buffer. Lines go in batches to the one `Writer`,
/// whose thread alone waits for the disk.
namespace evenkeel::access {

/// One try at one backend.
struct Try {
    std::string backend;
    std::string_view
        outcome;  ///< A constant. If it is empty, `status` tells, or else the try was called off.
    int status = 0;
};

/// What is known of one request, TCP connection or UDP flow. Text that is not known is empty.
struct Entry {
    IpAddress client;
    std::string_view protocol;  ///< A constant.
    std::string method;
    std::string host;
    std::string target;
    std::string user_agent;
    std::string referer;
    std::string request_id;
    std::string trace_id;
    std::string route;
    std::vector<std::pair<std::string, std::string>> headers;  ///< Those of `access_headers`.
    std::string upstream;
    std::string backend;
    std::string backend_name;  ///< If it has been given one.
    std::string_view error;    ///< A constant: an RFC 9209 error type, or "client_aborted".
    TimePoint began;
    std::optional<Duration> backend_time;  ///< Until the response head, or the connection for TCP.
    std::uint64_t bytes_in = 0;
    std::uint64_t bytes_out = 0;
    int status = 0;
    std::size_t tries = 0;
    std::vector<Try> tried;  ///< The first `tries` count. The rest are kept for their capacity.

    void note_try(const std::string& address) {
        if (tries == tried.size()) tried.emplace_back();
        Try& next = tried[tries++];
        next.backend = address;
        next.outcome = {};
        next.status = 0;
    }

    /// Of the latest try.
    void note_outcome(std::string_view outcome) {
        if (tries > 0) tried[tries - 1].outcome = outcome;
    }

    /// Keeps the first error.
    void note_error(std::string_view type) {
        if (error.empty()) error = type;
    }

    /// Keeps the strings' capacity.
    void clear() {
        for (std::string* text : {&method, &host, &target, &user_agent, &referer, &request_id, &trace_id,
                                  &route, &upstream, &backend, &backend_name})
            text->clear();
        protocol = error = {};
        backend_time.reset();
        bytes_in = bytes_out = 0;
        headers.clear();
        status = 0;
        tries = 0;
    }
};

/// Turns entries into lines, without allocating.
class Formatter {
public:
    void append(std::string& out, config::AccessFormat format, const Entry& entry, std::string_view listener,
                Duration duration, WallTime now);

private:
    std::chrono::sys_seconds second_{};
    std::string json_second_;
    std::string combined_second_;
};

}  // namespace evenkeel::access
