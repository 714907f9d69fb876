#pragma once

#include <string>
#include <vector>

#include "evenkeel/notify/event_log.h"
#include "evenkeel/upstream/departed.h"

namespace evenkeel::state {

/// All that one process leaves to the next in an upgrade. docs/formats.md has the rules of its format.
struct SavedState {
    static constexpr int version = 1;

    struct Socket {
        HostPort address;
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
    upstream::Overrides overrides = {};
    std::map<std::string, std::uint64_t> webhook_cursors = {};
    std::vector<upstream::DepartedBackend> departed = {};

    /// Joins the pieces that a state file keeps apart.
    void add(const SavedState& piece);

    void add_health_of(const upstream::Backend& backend);
    /// Those that are new to an upstream begin their `slow_start`. Call it before any record has been used.
    void begin_slow_starts(const upstream::Upstreams& upstreams, TimePoint now) const;
    /// Before any other thread sees the backends. What their settings have no use for is left out, and a
    /// record is used only once. The records are current only if a running process has just handed them over.
    void restore_health_of(const upstream::Upstreams& upstreams, bool is_current);
    /// Those whose records have found no use, as having left at `now`.
    std::vector<upstream::DepartedBackend> unclaimed(TimePoint now) const;
};

/// Deadlines are written as counted from `now`.
std::string encode(const SavedState& saved, TimePoint now);
Result<SavedState> decode(std::string_view text, TimePoint now);

}  // namespace evenkeel::state
