#include "evenkeel/http/frame_checker.h"

#include <nghttp2/nghttp2.h>

#include <algorithm>
#include <cstring>

namespace evenkeel::http {
namespace {

constexpr std::uint32_t stream_mask = 0x7FFF'FFFF;

}  // namespace

std::uint32_t FrameChecker::number_at(std::size_t offset, std::size_t width) const {
    std::uint32_t number = 0;
    for (std::size_t i = offset; i < offset + width; ++i) number = number << 8 | start_[i];
    return number;
}

bool FrameChecker::needs_payload() const {
    return start_[3] == NGHTTP2_PRIORITY && number_at(0, 3) == priority_size;
}

FrameChecker::Result FrameChecker::check(std::string_view input) {
    std::size_t at = 0;
    while (true) {
        const std::size_t skipped = std::min<std::size_t>(to_skip_, input.size() - at);
        to_skip_ -= static_cast<std::uint32_t>(skipped);
        at += skipped;
        if (at == input.size()) return {at, std::nullopt};

        const std::size_t wanted = start_size_ < head_size ? head_size : start_.size();
        const std::size_t count = std::min(wanted - start_size_, input.size() - at);
        std::memcpy(&start_[start_size_], &input[at], count);
        start_size_ += static_cast<std::uint8_t>(count);
        at += count;
        if (start_size_ < wanted || (wanted == head_size && needs_payload())) continue;

        to_skip_ = needs_payload() ? 0 : number_at(0, 3);
        start_size_ = 0;
        if (const std::optional<Violation> violation = check_frame()) return {at, violation};
    }
}

std::optional<FrameChecker::Violation> FrameChecker::check_frame() {
    const std::uint8_t type = start_[3];
    const std::uint32_t stream = number_at(5, 4) & stream_mask;
    if (needs_payload() && (stream == 0 || stream == (number_at(head_size, 4) & stream_mask)))
        return Violation{NGHTTP2_PROTOCOL_ERROR, 0};
    const bool is_message = type == NGHTTP2_HEADERS || type == NGHTTP2_DATA;
    if (stream == 0 || (!is_message && type != NGHTTP2_RST_STREAM)) return std::nullopt;

    if (type == NGHTTP2_HEADERS && stream > highest_stream_) {
        if (stream > highest_stream_ + 2) {
            gap_above_ = highest_stream_;
            gap_below_ = stream;
        }
        highest_stream_ = stream;
    } else if (is_message && stream > gap_above_ && stream < gap_below_) {
        return Violation{NGHTTP2_PROTOCOL_ERROR, 0};
    } else if (auto* ended = std::ranges::find(ended_, stream); ended != ended_.end()) {
        if (!is_message) return std::nullopt;
        *ended = 0;  // One answer is enough.
        // Some clients let data slip out after their own reset, which should not cost them their other
        // streams.
        return Violation{NGHTTP2_STREAM_CLOSED, type == NGHTTP2_DATA ? static_cast<std::int32_t>(stream) : 0};
    }
    if (!is_message || (start_[4] & NGHTTP2_FLAG_END_STREAM) != 0)
        ended_[next_ended_++ % ended_.size()] = stream;
    return std::nullopt;
}

}  // namespace evenkeel::http
