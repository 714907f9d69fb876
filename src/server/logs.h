#pragma once

#include <memory>

#include "evenkeel/access/writer.h"
#include "evenkeel/config/log.h"

namespace evenkeel::server {

/// Open, but not yet in use.
struct LogFiles {
    Fd log;
    Fd access;

    static Result<LogFiles> open(const config::Log& settings);
};

/// Points the log and the access log at their files. It must outlive the workers.
class Logs {
public:
    /// A log whose entry in `files` is not open keeps its current file.
    void use(const config::Log& settings, LogFiles files);
    /// A log that cannot be reopened keeps its current file, and does not hold back the other log.
    void reopen(const config::Log& settings);

    access::Writer* access_log() const { return access_log_.get(); }

private:
    std::unique_ptr<access::Writer> access_log_;  ///< Made by the first config with an access log.
};

}  // namespace evenkeel::server
