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
    /// One of `files` that is not open stays as it is.
    void use(const config::Log& settings, LogFiles files);
    /// One that cannot be opened again stays as it is, and the other is not held back by that.
    void reopen(const config::Log& settings);

    access::Writer* access_log() const { return access_log_.get(); }

private:
    std::unique_ptr<access::Writer> access_log_;  ///< From the first config that has one.
};

}  // namespace evenkeel::server
