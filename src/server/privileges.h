#pragma once

#include <optional>
#include <string>
#include <vector>

#include "plan.h"

namespace evenkeel::server {

/// Becomes `[server] user`, if there is one, and gives it the sockets, the log and the pid file. Of all
/// capabilities only CAP_NET_BIND_SERVICE stays, through an upgrade too.
Result<> drop_privileges(const Plan& plan);

/// After `drop_privileges`: a warning for each file that a reload, an upgrade or log rotation needs, and the
/// user cannot access.
std::vector<std::string> inaccessible_files(const config::Config& config,
                                            const std::optional<std::string>& config_path,
                                            const std::string& program);

}  // namespace evenkeel::server
