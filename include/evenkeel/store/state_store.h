#pragma once

#include <functional>
#include <memory>
#include <string>
#include <vector>

#include "evenkeel/discovery/last_good_list.h"
#include "evenkeel/event/thread.h"
#include "evenkeel/event/timer.h"
#include "evenkeel/notify/event_log.h"
#include "evenkeel/state/overrides.h"
#include "evenkeel/upstream/departed.h"

/// The state file, which carries health, events and overrides across a restart.
///
/// After each change the main thread calls `StateStore::save`, which passes a `Snapshot` to the store's own
/// thread. There a `Writer` compares the snapshot with what it last wrote, and commits the difference to the
/// `StateFile` in one transaction. At a start, `StateFile::recover` reads the records back into one
/// `state::SavedState`.
namespace evenkeel::store {

/// All that is to be stored, at one moment.
struct Snapshot {
    upstream::Upstreams upstreams;
    state::Overrides overrides;
    bool api_kill_switch = false;
    const notify::EventLog* events = nullptr;
    upstream::Departed::List departed;
    discovery::Lists lists;
    std::shared_ptr<const state::Additions> additions;
};

using OnStored = std::function<void(const Result<>&)>;

/// Keeps the state file current. The main thread owns it, and never waits for the disk.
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

    /// `on_stored`, if given, is called once the present state is on disk or the write has failed.
    void save(OnStored on_stored = nullptr);

    /// For when another process has taken over the file.
    void stop_retrying() { is_retrying_ = false; }

    bool is_busy() const { return is_writing_; }
    bool is_current() const { return is_current_; }
    const Counts& counts() const { return counts_; }

private:
    class Writer;

    void begin_write();
    void end_write(const Result<bool>& has_written);
    void retry();
    void save_scores();

    event::Loop& loop_;
    std::function<Snapshot()> take_snapshot_;
    std::vector<OnStored> for_this_write_;
    std::vector<OnStored> for_next_write_;
    bool is_writing_ = false;
    bool wants_next_write_ = false;
    bool is_current_ = true;
    bool is_retrying_ = true;
    bool may_have_unsaved_scores_ = false;
    Counts counts_;
    event::Timer retry_timer_;
    event::Timer score_timer_;
    std::unique_ptr<event::Thread<Writer>> thread_;
};

}  // namespace evenkeel::store
