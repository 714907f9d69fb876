#pragma once

#include <optional>
#include <string>
#include <vector>

#include "evenkeel/config/load.h"
#include "evenkeel/upstream/backend.h"

/// The commands that talk to a running balancer. Each prints its result, and returns the exit status.
namespace evenkeel::cli {

int request_reload(const config::Contact& contact);
int show_health(const config::Contact& contact);

struct StatusOptions {
    std::optional<std::string> subject;  ///< An upstream, an ID or a pattern.
    bool only_unhealthy = false;
    bool as_json = false;
    bool watches = false;
};

int show_status(const config::Contact& contact, const StatusOptions& options);

struct WaitOptions {
    bool waits = false;
    std::optional<Duration> limit;
};

/// With `waits`, returns once nothing is in flight or, for `ready`, once the backends are eligible. Each word
/// is an ID or a pattern.
int set_state(const config::Contact& contact, const std::vector<std::string>& words,
              upstream::OperatorState state, const WaitOptions& options);

struct BackendOptions {
    std::optional<std::string> address;
    std::optional<int> weight;
    bool is_backup = false;
};

int add_backends(const config::Contact& contact, std::vector<std::string> ids, const BackendOptions& backend,
                 const WaitOptions& options);
int remove_backends(const config::Contact& contact, std::vector<std::string> ids, const WaitOptions& options);

int show_certificates(const config::Contact& contact, bool as_json);

int show_events(const config::Contact& contact, bool as_json, bool follows);

}  // namespace evenkeel::cli
