#include "evenkeel/watchdog/kill_switch.h"

#include <sys/stat.h>

#include <cerrno>

#include "evenkeel/base/log.h"
#include "evenkeel/base/text.h"

namespace evenkeel::watchdog {
namespace {

constexpr Duration sentinel_period = 100ms;

}  // namespace

KillSwitch::KillSwitch(event::Loop& loop, KillSwitchState& state, OnChange on_change)
    : state_(state),
      on_change_(std::move(on_change)),
      timer_(loop, event::Callback::to<&KillSwitch::check_sentinel>(this)) {}

void KillSwitch::configure(const config::KillSwitch& settings) {
    // A reload that swaps one source for the other must let nothing through in between.
    if (settings.active) set(Source::config, true);
    sentinel_ = settings.sentinel_file;
    check_sentinel();
    set(Source::config, settings.active);
}

void KillSwitch::set(Source source, bool is_on) {
    if (this->is_on(source) == is_on) return;
    const auto index = static_cast<std::size_t>(source);
    sources_[index] = is_on;
    state_.is_on = sources_.any();
    const std::string held = "new traffic is turned away, because of: " + join(sources_that_are_on(), ", ");
    log::warn("[kill_switch] {} source={}; {}", is_on ? "on" : "off", source_names.at(index),
              sources_.any() ? held : "traffic flows");
    on_change_(source, is_on);
}

void KillSwitch::inherit(std::string_view source_name, bool is_on) {
    for (const Source source : {Source::api, Source::signal}) {
        if (source_names.at(static_cast<std::size_t>(source)) == source_name) set(source, is_on);
    }
}

std::vector<std::string> KillSwitch::sources_that_are_on() const {
    std::vector<std::string> names;
    for (std::size_t i = 0; i < sources_.size(); ++i) {
        if (sources_[i]) names.emplace_back(source_names.at(i));
    }
    return names;
}

void KillSwitch::check_sentinel() {
    struct stat status{};
    const int error = sentinel_ && ::lstat(sentinel_->c_str(), &status) != 0 ? errno : 0;
    const bool is_readable = error == 0 || error == ENOENT || error == ENOTDIR;
    if (state_.is_readable.exchange(is_readable) && !is_readable)
        log::error("[kill_switch] cannot tell whether {} exists: {}; going by what was last seen",
                   sentinel_.value_or(""), errno_text(error));
    if (is_readable) set(Source::sentinel_file, sentinel_ && error == 0);
    if (sentinel_) timer_.expire_in(sentinel_period);
}

}  // namespace evenkeel::watchdog
