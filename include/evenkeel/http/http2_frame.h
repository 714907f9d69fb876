#pragma once

#include <cstdint>
#include <optional>
#include <string_view>

#include "evenkeel/base/buffer.h"

/// HTTP/2's frames (RFC 9113, 4 to 7), as bytes. What they mean for streams is in `Http2Session`.
namespace evenkeel::http::http2 {

enum class Type : std::uint8_t {
    data,
    headers,
    priority,
    rst_stream,
    settings,
    push_promise,
    ping,
    goaway,
    window_update,
    continuation,
};

inline constexpr std::uint8_t end_stream = 0x1;
inline constexpr std::uint8_t ack = 0x1;
inline constexpr std::uint8_t end_headers = 0x4;

/// A peer may send codes that are not listed here.
enum class Error : std::uint32_t {
    none = 0,
    protocol = 1,
    internal = 2,
    flow_control = 3,
    stream_closed = 5,
    frame_size = 6,
    refused_stream = 7,
    cancel = 8,
    compression = 9,
    enhance_your_calm = 11,
    inadequate_security = 12,
};

/// As the RFC writes it.
std::string_view name_of(Error error);

enum class Setting : std::uint16_t {
    header_table_size = 1,
    enable_push = 2,
    max_concurrent_streams = 3,
    initial_window_size = 4,
    max_frame_size = 5,
    max_header_list_size = 6,
    enable_connect_protocol = 8,
    no_rfc7540_priorities = 9,
};

inline constexpr std::string_view client_preface = "PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n";
/// Every peer takes this much, and we announce no more.
inline constexpr std::size_t largest_payload = 16384;
inline constexpr std::size_t setting_size = 6;
inline constexpr std::uint32_t default_window = 65535;
/// Of a stream ID and of a window.
inline constexpr std::uint32_t largest_number = 0x7FFF'FFFF;

/// A broken rule that ends the connection.
struct Violation {
    Error error;
    std::string_view problem;
};

struct Frame {
    Type type = Type::data;
    std::uint8_t flags = 0;
    std::uint32_t stream = 0;
    std::string_view payload = {};  ///< Without padding or a priority.
    std::uint32_t padding = 0;      ///< With its length's byte. It counts against the windows.

    bool has(std::uint8_t flag) const { return (flags & flag) != 0; }
};

/// Of up to four bytes, the most significant first.
inline std::uint32_t read_number(std::string_view bytes) {
    std::uint32_t number = 0;
    for (const char byte : bytes) number = number << 8 | static_cast<std::uint8_t>(byte);
    return number;
}

/// The lowest `width` bytes of `number`.
void write_number(Buffer& out, std::uint32_t number, std::size_t width = 4);
/// `size` bytes of payload must follow.
void write_frame_header(Buffer& out, Type type, std::uint8_t flags, std::uint32_t stream, std::size_t size);
void write_frame(Buffer& out, const Frame& frame);
/// A HEADERS frame, and as many CONTINUATION frames as `block` needs.
void write_head(Buffer& out, std::uint32_t stream, std::string_view block, bool ends_stream);

/// Splits a peer's bytes into frames, and checks each rule that does not depend on the state of a stream.
class FrameReader {
public:
    static constexpr int most_frames_of_a_head = 65;
    static constexpr std::size_t most_settings = 32;

    struct Step {
        std::size_t consumed = 0;  ///< 0 asks for the same input again, with more.
        std::optional<Frame> frame = {};
        std::optional<Violation> violation = {};
    };

    explicit FrameReader(bool peer_is_client) : awaits_preface_(peer_is_client) {}

    /// DATA is passed on as it arrives, as if it had come in smaller frames. Others wait until they are
    /// whole.
    Step read(std::string_view input);

    /// Whether some of a head has arrived, and not all.
    bool is_within_head() const { return head_frames_ != 0 || has_partial_head_; }

private:
    Step read_preface(std::string_view input);
    Step read_data(std::string_view input, std::size_t consumed);
    std::optional<Violation> check_order(const Frame& frame) const;

    std::uint32_t stream_ = 0;  ///< Of the DATA frame or the head that is arriving.
    std::uint16_t data_left_ = 0;
    std::uint8_t data_flags_ = 0;
    std::uint8_t head_frames_ = 0;
    bool awaits_preface_;
    bool awaits_settings_ = true;
    bool has_partial_head_ = false;
};

}  // namespace evenkeel::http::http2
