#pragma once

#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "evenkeel/base/time.h"

/// What an authority says (RFC 8555 and 9773). A member that is missing or of the wrong type reads as empty,
/// and text that is meant for people is made fit for a log line.
namespace evenkeel::acme {

struct Problem {
    std::string type;  ///< Such as "badNonce".
    std::string text;
};

struct Directory {
    std::string new_nonce;
    std::string new_account;
    std::string new_order;
    std::string renewal_info;
    std::vector<std::string> profiles;
    bool needs_binding = false;
};

struct Order {
    std::string status;
    std::string authorization;  ///< There is one, as we order one name at a time.
    std::string finalize;
    std::string certificate;
    Problem error;
};

struct Challenge {
    std::string type;
    std::string status;
    std::string url;
    std::string token;
    Problem error;
};

struct Authorization {
    std::string status;
    std::vector<Challenge> challenges;
};

/// When the authority would like a certificate to be renewed.
struct Window {
    WallTime start;
    WallTime end;

    bool operator==(const Window&) const = default;
};

Problem parse_problem(std::string_view body);
Directory parse_directory(std::string_view body);
std::vector<std::string> parse_contacts(std::string_view account);
Order parse_order(std::string_view body);
Authorization parse_authorization(std::string_view body);
std::optional<Window> parse_window(std::string_view body);

inline constexpr Duration longest_retry_after = 7 * 24h;

/// From seconds or a date, and cut to `longest_retry_after`.
std::optional<Duration> parse_retry_after(std::string_view value, WallTime now);

}  // namespace evenkeel::acme
