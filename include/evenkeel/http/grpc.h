#pragma once

#include <optional>
#include <span>
#include <string>
#include <string_view>

#include "evenkeel/http/stream.h"

/// As much of gRPC as a proxy needs.
namespace evenkeel::http::grpc {

inline constexpr int ok = 0;
inline constexpr int cancelled = 1;
inline constexpr int deadline_exceeded = 4;
inline constexpr int not_found = 5;
inline constexpr int unimplemented = 12;
inline constexpr int unavailable = 14;

/// gRPC-Web does not count: it has a format of its own for trailers.
bool is_content_type(std::string_view value);

/// The value of grpc-timeout, or nothing if it is malformed. It is cut to a year.
std::optional<Duration> parse_timeout(std::string_view value);

std::optional<int> status_in(std::span<const Field> fields);

/// What one of our own responses means to a gRPC client.
int status_for(const Reply& reply);

/// The value of grpc-message for that text.
std::string message_for(std::string_view text);

/// The messages of grpc.health.v1, with their framing.
std::string write_health_request(std::string_view service);
/// Its serving status, of which 1 is SERVING. Nothing if it is malformed.
std::optional<std::uint64_t> read_health_response(std::string_view body);

}  // namespace evenkeel::http::grpc
