#pragma once

#include <functional>
#include <memory>
#include <optional>
#include <vector>

#include "evenkeel/event/timer.h"
#include "evenkeel/health/outcome.h"
#include "evenkeel/upstream/backend.h"

namespace evenkeel::upstream {

struct Report {
    enum class Kind : std::uint8_t {
        outcome,
        suspicion,  ///< A failure that the metrics count only if the health thread finds that it is one.
        recall,     ///< The request has gone to an ejected backend. Its outcome follows.
        overdue,    ///< The request has waited long for the backend. Its outcome may follow.
        finished,   ///< A stalled backend has ended a response that already counts as a success.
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

    /// A report is sent within 50 ms, within 5 ms, or at the end of this turn.
    enum class Urgency : std::uint8_t { batched, soon, now };

    void add(Report&& report, Urgency urgency);

private:
    void run_task() override;

    event::Loop& loop_;
    SendBatch send_;
    std::vector<Report> reports_;
    std::shared_ptr<const void> receipt_ = std::make_shared<char>();
    event::Timer timer_;
    bool is_due_soon_ = false;
};

}  // namespace evenkeel::upstream
