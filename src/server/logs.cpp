#include "logs.h"

namespace evenkeel::server {
namespace {

Result<Fd> open_access_log(const config::Log& settings) {
    return settings.access ? access::Writer::open(*settings.access) : Fd();
}

Fd or_complain(Result<Fd> file) {
    if (file) return std::move(*file);
    log::error("{}", file.error().message);
    return {};
}

}  // namespace

Result<LogFiles> LogFiles::open(const config::Log& settings) {
    Result<Fd> log = log::open(settings.file);
    if (!log) return log.error();
    Result<Fd> access = open_access_log(settings);
    if (!access) return access.error();
    return LogFiles{std::move(*log), std::move(*access)};
}

void Logs::use(const config::Log& settings, LogFiles files) {
    if (files.log) log::configure(settings.level, settings.format, std::move(files.log));
    if (!files.access) return;
    if (!access_log_) access_log_ = std::make_unique<access::Writer>();
    access_log_->redirect(std::move(files.access));
}

void Logs::reopen(const config::Log& settings) {
    use(settings, {or_complain(log::open(settings.file)), or_complain(open_access_log(settings))});
}

}  // namespace evenkeel::server
