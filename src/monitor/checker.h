#pragma once

#include <memory>
#include <string>
#include <unordered_map>

#include "evenkeel/health/judge.h"
#include "evenkeel/monitor/monitor.h"
#include "evenkeel/probe/prober.h"

namespace evenkeel::monitor {

/// A backend as the health thread sees it.
struct Patient : health::Standing {
    const upstream::Entry* entry = nullptr;
    std::unique_ptr<probe::Prober> prober;
    std::string why_down;
    std::string why_ejected;

    upstream::Backend& backend() const { return *entry->backend; }
};

/// Feeds one upstream's judge with probes and outcomes, and makes its rulings known.
class Checker final : event::Task {
public:
    using Patients = std::unordered_map<const upstream::Backend*, Patient>;

    Checker(event::Loop& loop, Events& events, const OnChange& on_change);

    void update(std::shared_ptr<const upstream::Upstream> upstream);
    void take_in(Patient& patient, const upstream::Report& report);
    /// Takes in the operator's states and the cluster's votes.
    void review();
    void restart();

    Patients& patients() { return patients_; }

private:
    void update_probing();
    void on_probe(Patient& patient, const probe::Outcome& outcome);
    void on_ruling(Patient& patient, const health::Ruling& ruling);
    void announce(const Patient& patient, const health::Ruling& ruling, bool was_healthy);
    void publish(Patient& patient);
    void advance();
    void run_task() override;
    const config::Upstream& settings() const { return upstream_->settings; }

    event::Loop& loop_;
    Events& events_;
    const OnChange& on_change_;
    std::shared_ptr<const upstream::Upstream> upstream_;
    Patients patients_;
    health::Judge judge_;
    event::Timer advance_timer_;
    bool is_empty_ = false;
};

}  // namespace evenkeel::monitor
