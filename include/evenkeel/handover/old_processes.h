#pragma once

#include <vector>

#include "evenkeel/base/fd.h"
#include "evenkeel/state/saved_state.h"

namespace evenkeel::handover {

/// The processes that upgrades have replaced, and that still drain.
class OldProcesses {
public:
    static constexpr std::size_t most = 8;

    /// Oldest first. Past the limit, the oldest are ended.
    void inherit(const std::vector<state::OldProcess>& processes);

    /// Returns whether any are left.
    bool forget_ended();

    std::vector<state::OldProcess> list() const;
    void signal_all(int signal) const;

private:
    struct Entry {
        state::OldProcess process;
        Fd handle;  ///< A pidfd, since the ID may be reused.
    };

    std::vector<Entry> entries_;
};

}  // namespace evenkeel::handover
