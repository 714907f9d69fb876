#pragma once

#include <memory>
#include <string>
#include <unordered_map>

#include "evenkeel/event/timer.h"
#include "evenkeel/health/circuit.h"
#include "evenkeel/health/hysteresis.h"
#include "evenkeel/monitor/monitor.h"
#include "evenkeel/probe/prober.h"

namespace evenkeel::monitor {

/// Keeps the health of one upstream's backends, from probes and from live traffic.
class Checker final : event::Task {
public:
    Checker(event::Loop& loop, const OnChange& on_change);

    void update(std::shared_ptr<const upstream::Upstream> upstream);
    void consider_ejecting(const upstream::Backend& backend, health::Failure failure,
                           const std::string& cause);

private:
    struct Record {
        std::shared_ptr<upstream::Backend> backend;
        health::Hysteresis probes;
        health::Circuit circuit;
        std::unique_ptr<probe::Prober> prober;
    };

    void update_probing(Record& record, Duration first_delay);
    void on_probe(Record& record, const probe::Outcome& outcome);
    bool has_sound_peer(const upstream::Backend& suspect) const;
    void end_expired_holds();
    void readmit(Record& record, std::string_view why, std::string_view cause);
    void announce(Record& record, std::string_view change, std::string_view cause);
    void run_task() override;
    int passes_needed() const;
    const config::Upstream& settings() const { return upstream_->settings; }

    event::Loop& loop_;
    const OnChange& on_change_;
    std::shared_ptr<const upstream::Upstream> upstream_;
    std::unordered_map<const upstream::Backend*, Record> records_;
    event::Timer hold_timer_;
    bool is_empty_ = false;
};

}  // namespace evenkeel::monitor
