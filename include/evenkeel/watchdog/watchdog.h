#pragma once

#include <array>
#include <cstdint>
#include <functional>
#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "evenkeel/config/watchdog.h"
#include "evenkeel/event/timer.h"
#include "evenkeel/net/listen_socket.h"
#include "evenkeel/proxy/pulse.h"
#include "evenkeel/watchdog/diagnosis.h"
#include "evenkeel/watchdog/kill_switch.h"

/// Detects that the balancer itself is wedged, and holds the kill switch.
///
/// Each thread's loop ticks, and each worker counts finished work in its `Pulse`. `Watchdog` polls those
/// through `Vitals`, and writes its verdict back for /health, /ready and systemd. When a thread stalls, a
/// `Diagnosis` takes its backtrace for the log. `KillSwitch` combines its sources into one flag, which the
/// workers read.
namespace evenkeel::watchdog {

enum class Subsystem : std::uint8_t { proxy, checker, config, listeners, killswitch, watchdog };
inline constexpr std::array<std::string_view, 6> subsystem_names{"proxy",     "checker",    "config",
                                                                 "listeners", "killswitch", "watchdog"};

/// A thread whose loop must keep turning.
struct Watched {
    std::string name;
    const event::Loop* loop = nullptr;
};

/// What `Watchdog` polls. It is filled in before the admin thread starts.
struct Vitals {
    struct Worker {
        Watched thread;
        const proxy::Pulse* pulse;
        std::function<void()> request_self_test;
    };

    config::Watchdog settings;
    std::vector<Worker> workers;
    Watched main;
    Watched checker;
    Watched ticker;
    KillSwitchState kill_switch;
    std::atomic<bool> is_healthy = true;  ///< The watchdog's verdict.
    std::atomic<bool> is_wedged = false;  ///< Unhealthy in a way that a restart could fix.
};

/// What the latest config should have led to.
struct Expectations {
    std::uint64_t generation = 0;
    bool has_probes = false;
    std::vector<std::weak_ptr<const net::ListenSocket>> listeners = {};
};

/// Tells whether the balancer itself is wedged. It lives on the admin thread, and measures stalls in that
/// thread's running time, so a process that was stopped as a whole is not taken for wedged.
class Watchdog {
public:
    Watchdog(event::Loop& loop, Vitals& vitals);

    void expect(Expectations expectations);

    bool is_healthy(Subsystem subsystem) const { return !problems_.at(static_cast<std::size_t>(subsystem)); }

private:
    struct Problem {
        std::string what;
        const Watched* thread = nullptr;
    };
    using Finding = std::optional<Problem>;
    using Findings = std::array<Finding, subsystem_names.size()>;

    /// How long a reading has stayed the same.
    class StallTimer {
    public:
        Duration observe(std::int64_t reading, Duration now) {
            if (std::exchange(reading_, reading) != reading) since_ = now;
            return now - since_;
        }

    private:
        std::int64_t reading_ = -1;
        Duration since_{};
    };

    struct WorkerWatch {
        StallTimer work;
        std::optional<Duration> self_test_began;
        std::optional<Duration> behind_since;
    };

    void check();
    Finding check_workers();
    Finding check_config();
    Finding check_listeners();
    Finding check_kill_switch();
    Finding check_ticks(const Watched& thread, StallTimer& stall_timer);
    void report_changes(const Findings& before);
    void consider_aborting();
    void write_audit();
    std::string describe_subsystems() const;
    Duration stale_after() const { return 3 * vitals_.settings.interval; }

    event::Loop& loop_;
    Vitals& vitals_;
    Expectations expected_;
    std::vector<WorkerWatch> workers_;
    StallTimer checker_;
    StallTimer ticker_;
    StallTimer main_;
    Findings problems_;
    std::optional<Duration> wedged_since_;
    std::string audit_;
    std::optional<Diagnosis> diagnosis_;
    event::Timer timer_;
    event::Timer audit_timer_;
};

}  // namespace evenkeel::watchdog
