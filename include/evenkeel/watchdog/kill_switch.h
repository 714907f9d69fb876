#pragma once

#include <array>
#include <atomic>
#include <bitset>
#include <cstdint>
#include <functional>
#include <optional>
#include <string>
#include <vector>

#include "evenkeel/config/kill_switch.h"
#include "evenkeel/event/timer.h"

namespace evenkeel::watchdog {

/// What other threads may read of the kill switch.
struct KillSwitchState {
    std::atomic<bool> is_on = false;
    std::atomic<bool> is_readable = true;
};

/// Rejects all new traffic while any of its sources is on. It lives on the main thread.
class KillSwitch {
public:
    enum class Source : std::uint8_t { config, api, signal, sentinel_file };
    static constexpr std::array<std::string_view, 4> source_names{"config", "api", "signal", "sentinel_file"};

    using OnChange = std::function<void(Source, bool is_on)>;

    KillSwitch(event::Loop& loop, KillSwitchState& state, OnChange on_change);

    void configure(const config::KillSwitch& settings);
    void set(Source source, bool is_on);
    /// Takes a source's state from the previous process. Only `api` and `signal` cannot be read again.
    void inherit(std::string_view source_name, bool is_on);

    bool is_on(Source source) const { return sources_[static_cast<std::size_t>(source)]; }
    std::vector<std::string> sources_that_are_on() const;

private:
    void check_sentinel();

    KillSwitchState& state_;
    OnChange on_change_;
    std::bitset<source_names.size()> sources_;
    std::optional<std::string> sentinel_;
    event::Timer timer_;
};

}  // namespace evenkeel::watchdog
