#pragma once

#include <nlohmann/json.hpp>

#include <functional>
#include <set>
#include <string>

#include "evenkeel/config/admin.h"

namespace evenkeel::cli {

using Json = nlohmann::ordered_json;

/// Why the daemon did not do what it was asked.
struct Refusal {
    std::string message;
    int status = 0;
    bool is_absent = false;     ///< Nothing listens there.
    bool is_transient = false;  ///< Asking again in a moment may work.
    bool is_bad_config = false;
};

/// The admin listener of a running balancer. Reading a field that a reply lacks throws `Json::exception`.
class Daemon {
public:
    explicit Daemon(config::Admin admin) : admin_(std::move(admin)) {}

    Result<Json, Refusal> ask(std::string_view method, const std::string& route, const Json& body = {}) const;

    /// For a moment in an upgrade, the old process refuses commands and closes connections.
    Result<Json, Refusal> ask_with_retries(std::string_view method, const std::string& route,
                                           const Json& body = {}) const;

    /// Passes on each event after `seq`, until the stream ends.
    Refusal follow_events(std::uint64_t seq, const std::function<void(const Json&)>& on_event) const;

private:
    config::Admin admin_;
};

std::string backend_route(const std::string& id);

/// Prints the warnings of several replies, each once.
class Warnings {
public:
    void print_new(const Json& warnings);

private:
    std::set<std::string> printed_;
};

}  // namespace evenkeel::cli
