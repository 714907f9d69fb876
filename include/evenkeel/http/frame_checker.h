#pragma once

#include <array>
#include <cstdint>
#include <optional>
#include <string_view>

namespace evenkeel::http {

/// Finds the errors in a client's HTTP/2 frames that nghttp2 ignores when it keeps neither priorities nor
/// closed streams. It remembers only the latest streams, and lets a frame pass unless it is sure.
class FrameChecker {
public:
    struct Violation {
        std::uint32_t code;
        std::int32_t stream;  ///< 0 if it ends the connection.
    };

    struct Result {
        std::size_t consumed;  ///< All of the input, unless there is a violation.
        std::optional<Violation> violation;
    };

    /// The input begins with the preface.
    Result check(std::string_view input);

private:
    static constexpr std::size_t head_size = 9;
    static constexpr std::size_t priority_size = 5;

    std::uint32_t number_at(std::size_t offset, std::size_t width) const;
    bool needs_payload() const;
    std::optional<Violation> check_frame();

    std::array<std::uint8_t, head_size + priority_size> start_{};  ///< Of the current frame.
    std::uint8_t start_size_ = 0;
    std::uint8_t next_ended_ = 0;
    std::uint32_t to_skip_ = 24;
    std::uint32_t highest_stream_ = 0;
    /// The latest IDs that the client has passed over lie between these.
    std::uint32_t gap_above_ = 0;
    std::uint32_t gap_below_ = 0;
    std::array<std::uint32_t, 16> ended_{};  ///< Streams that the client has ended or reset.
};

}  // namespace evenkeel::http
