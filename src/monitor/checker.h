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
    enum class Restart : std::uint8_t {
        not_suspected,
        suspected,  ///< It was ejected for dropping connections.
        under_way,  ///< It refuses connections.
        over,       ///< It accepts them again.
    };

    const upstream::Entry* entry = nullptr;
    std::unique_ptr<probe::Prober> prober;
    /// Connects to it while it is ejected, to notice when a restart is over.
    std::unique_ptr<probe::Prober> connect_check;
    Restart restart = Restart::not_suspected;
    int false_returns = 0;      ///< Trials that it has failed since a restart seemed over.
    bool was_unprobed = false;  ///< An operator has disabled it, so its verdict is not being kept current.
    Duration expected_until{};  ///< It should be about to pass its probes.
    std::string why_down;
    std::string why_ejected;

    upstream::Backend& backend() const { return *entry->backend; }
};

/// Feeds one upstream's judge with probes and outcomes, and makes its rulings known.
class Checker final : event::Task {
public:
    using Patients = std::unordered_map<const upstream::Backend*, Patient>;

    Checker(event::Loop& loop, Events& events, probe::RateLimit& urgent_probes, const OnChange& on_change);

    void update(std::shared_ptr<const upstream::Upstream> upstream);
    void take_in(Patient& patient, const upstream::Report& report);
    /// Takes in the operator's states and the cluster's votes.
    void review();
    void restart();

    Patients& patients() { return patients_; }

private:
    void update_probing();
    void take_in_enables(Patient& patient);
    void expire_verdict(Patient& patient, const std::string& cause);
    void keep_verdicts_current();
    void update_paces();
    void update_pace(Patient& patient);
    void note_ejection(Patient& patient, bool was_on_trial);
    void update_connect_check(Patient& patient);
    void on_connect_check(Patient& patient, const probe::Outcome& outcome);
    void on_probe(Patient& patient, const probe::Outcome& outcome);
    void on_ruling(Patient& patient, const health::Ruling& ruling);
    void announce(const Patient& patient, const health::Ruling& ruling, bool was_healthy);
    void publish(Patient& patient);
    void advance();
    void run_task() override;
    const config::Upstream& settings() const { return upstream_->settings; }

    event::Loop& loop_;
    Events& events_;
    probe::RateLimit& urgent_probes_;
    const OnChange& on_change_;
    std::shared_ptr<const upstream::Upstream> upstream_;
    Patients patients_;
    health::Judge judge_;
    event::Timer advance_timer_;
    event::Timer expiry_timer_;
    bool is_empty_ = false;
    bool is_unreachable_ = false;  ///< No eligible backend takes connections.
};

}  // namespace evenkeel::monitor
