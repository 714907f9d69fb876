#pragma once

#include "evenkeel/event/short_timer.h"

namespace evenkeel::proxy {

/// Notices a body that a backend writes in many small pieces, about as fast as we can read them. A read and a
/// write cost far more than such a piece's bytes do, so it pays to leave the next few to gather in the
/// kernel. The first pieces, and those that follow a pause, are never held up.
class ReadPacer {
public:
    /// Call it with each piece. Those of one read have the same `now`.
    bool should_rest_after(std::size_t bytes, TimePoint now) {
        if (now != last_read_) {
            const bool is_rapid = now - last_read_ < longest_gap && bytes_in_read_ < smallest_worthwhile_read;
            rapid_reads_ = is_rapid ? rapid_reads_ + 1 : 0;
            bytes_in_read_ = 0;
            last_read_ = now;
        }
        bytes_in_read_ += bytes;
        return rapid_reads_ >= least_rapid_reads && bytes_in_read_ < smallest_worthwhile_read;
    }

private:
    static constexpr Duration longest_gap = 2 * event::ShortTimer::longest_wait;
    static constexpr std::size_t least_rapid_reads = 3;
    static constexpr std::size_t smallest_worthwhile_read = 4096;

    TimePoint last_read_;
    std::size_t bytes_in_read_ = 0;
    std::size_t rapid_reads_ = 0;
};

}  // namespace evenkeel::proxy
