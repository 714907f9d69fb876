#pragma once

#include <functional>
#include <memory>
#include <optional>
#include <vector>

#include "evenkeel/event/timer.h"
#include "evenkeel/health/health_state.h"
#include "evenkeel/upstream/backend.h"

namespace evenkeel::upstream {

struct Report {
    enum class Kind : std::uint8_t {
        outcome,
        suspicion,  ///< A failure that is counted in the metrics only if the health thread finds that it is
                    ///< one.
        recall,     ///< The request has gone to an ejected backend. Its outcome follows.
    };

    const Backend* backend;  ///< Only a key: the backend may be gone when this is read.
    health::Outcome outcome;
    /// The health thread frees the trial slot only after it has recorded the outcome, so that no request
    /// slips in after a failed trial.
    std::optional<TrialSlot::Claim> trial;
    Kind kind = Kind::outcome;
};

struct Batch {
    std::vector<Report> reports;
    std::shared_ptr<const void> receipt;  ///< Its sender counts the copies, to see how many are unread.
};

using SendBatch = std::function<void(Batch)>;

/// Gathers one worker's outcomes for the health thread, so that a request costs no message of its own.
class Reporter final : event::Task {
public:
    Reporter(event::Loop& loop, SendBatch send);

    /// An urgent report is sent at the end of this turn, and others within 50 ms.
    void add(Report report, bool is_urgent);

private:
    void run_task() override;

    event::Loop& loop_;
    SendBatch send_;
    std::vector<Report> reports_;
    std::shared_ptr<const void> receipt_ = std::make_shared<char>();
    event::Timer timer_;
};

}  // namespace evenkeel::upstream
