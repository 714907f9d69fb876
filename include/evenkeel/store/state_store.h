#pragma once

#include <functional>
#include <memory>
#include <string>
#include <vector>

#include "evenkeel/event/thread.h"
#include "evenkeel/event/timer.h"
#include "evenkeel/notify/event_log.h"
#include "evenkeel/upstream/departed.h"

namespace evenkeel::store {

/// All that is to be stored, at one moment.
struct Snapshot {
    upstream::Upstreams upstreams;
    upstream::Overrides overrides;
    bool api_kill_switch = false;
    const notify::EventLog* events = nullptr;
    upstream::Departed::List departed;
};

using OnStored = std::function<void(const Result<>&)>;

/// Keeps the state file current, from the main thread. A thread of its own writes what has changed, if
/// anything has.
class StateStore {
public:
    struct Counts {
        std::uint64_t writes = 0;
        std::uint64_t failures = 0;
    };

    /// `is_unread` is as for `StateFile`.
    StateStore(event::Loop& loop, const std::string& path, bool is_unread,
               std::function<Snapshot()> take_snapshot);
    ~StateStore();

    /// `on_stored`, if any, is called once all that is so now is on disk, or cannot be put there.
    void save(OnStored on_stored = nullptr);

    /// Another process has the file now.
    void stop_retrying() { is_retrying_ = false; }

    bool is_busy() const { return is_writing_; }
    bool is_current() const { return is_current_; }
    const Counts& counts() const { return counts_; }

private:
    class Writer;

    void begin_write();
    void end_write(const Result<bool>& has_written);
    void retry();
    void catch_up_on_scores();

    event::Loop& loop_;
    std::function<Snapshot()> take_snapshot_;
    std::vector<OnStored> for_this_write_;
    std::vector<OnStored> for_next_write_;
    bool is_writing_ = false;
    bool wants_next_write_ = false;
    bool is_current_ = true;
    bool is_retrying_ = true;
    bool may_owe_scores_ = false;
    Counts counts_;
    event::Timer retry_timer_;
    event::Timer score_timer_;
    std::unique_ptr<event::Thread<Writer>> thread_;
};

}  // namespace evenkeel::store
