#pragma once

#include <algorithm>
#include <array>
#include <cstdint>

namespace evenkeel::http {

/// Enough of a client's latest HTTP/2 streams to tell a frame that breaks the rules from one that merely
/// crossed our reset.
class StreamHistory {
public:
    void note_begun(std::uint32_t id) {
        if (id > highest_ + 2) {
            gap_above_ = highest_;
            gap_below_ = id;
        }
        highest_ = std::max(highest_, id);
    }

    /// The client has ended or reset it.
    void note_ended(std::uint32_t id) { ended_[next_ended_++ % ended_.size()] = id; }

    /// Whether the client has passed over this ID.
    bool was_skipped(std::uint32_t id) const { return id > gap_above_ && id < gap_below_; }

    /// Whether the client had ended it. This is true only once, since one answer is enough.
    bool take_ended(std::uint32_t id) {
        const bool was_ended = std::ranges::find(ended_, id) != ended_.end();
        if (was_ended) std::ranges::replace(ended_, id, 0U);
        return was_ended;
    }

private:
    std::array<std::uint32_t, 16> ended_{};
    std::uint32_t highest_ = 0;
    std::uint32_t gap_above_ = 0;
    std::uint32_t gap_below_ = 0;
    std::uint8_t next_ended_ = 0;
};

}  // namespace evenkeel::http
