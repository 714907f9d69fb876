#pragma once

#include <string>
#include <vector>

#include "evenkeel/discovery/last_good_list.h"
#include "evenkeel/notify/event_log.h"
#include "evenkeel/state/overrides.h"
#include "evenkeel/upstream/departed.h"

/// What outlives a process, and its JSON format. docs/contributing/formats.md has the rules of the format.
///
///     backends, events, overrides -> SavedState -> encode -> handover (whole) or store (in pieces)
///     decode -> SavedState -> restore_health_of, before any other thread sees the new backends
namespace evenkeel::state {

/// One that an upgrade has replaced, and that may still be draining.
struct OldProcess {
    int pid = 0;
    WallTime since;
    std::optional<WallTime> until = {};  ///< The first release does not say.
};

/// All that one process leaves to the next, through an upgrade or the state file.
struct SavedState {
    static constexpr int version = 1;

    struct Socket {
        ListenAddress address;
        int fd = -1;
    };

    struct Backend : upstream::SavedBackend {
        TimePoint joined_at = TimePoint::min();
    };

    std::vector<Socket> sockets = {};
    std::vector<Backend> backends = {};
    std::vector<notify::Event> events = {};
    std::vector<std::string> kill_switch_sources = {};
    std::vector<tls::TicketKeys::Key> ticket_keys = {};
    Overrides overrides = {};
    std::map<std::string, std::uint64_t> webhook_cursors = {};
    std::vector<upstream::DepartedBackend> departed = {};
    discovery::Lists lists = {};
    Additions additions = {};
    std::vector<OldProcess> old_processes = {};  ///< Oldest first, with the one that hands over.

    /// Joins the pieces that a state file keeps apart.
    void add(const SavedState& piece);

    void add_health_of(const upstream::Backend& backend);
    /// Begins `slow_start` for backends that are new to their upstream. Call it before `restore_health_of`.
    void begin_slow_starts(const upstream::Upstreams& upstreams, TimePoint now) const;
    /// Moves each saved record to its backend, before any other thread sees that backend. Records without a
    /// backend stay. `is_current` is true only if a running process has just handed the records over.
    void restore_health_of(const upstream::Upstreams& upstreams, bool is_current);
    /// The records that no backend has taken, as backends that departed at `now`.
    std::vector<upstream::DepartedBackend> unclaimed(TimePoint now) const;
};

/// Deadlines are written as counted from `now`.
std::string encode(const SavedState& saved, TimePoint now);
Result<SavedState> decode(std::string_view text, TimePoint now);

}  // namespace evenkeel::state
