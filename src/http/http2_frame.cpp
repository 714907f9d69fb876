#include "evenkeel/http/http2_frame.h"

#include <nghttp2/nghttp2.h>

#include <algorithm>

namespace evenkeel::http::http2 {
namespace {

constexpr std::size_t header_size = 9;
constexpr std::size_t priority_size = 5;
constexpr std::uint8_t padded = 0x8;
constexpr std::uint8_t has_priority = 0x20;

char* put_number(char* at, std::uint32_t number, std::size_t width) {
    while (width-- > 0) *at++ = static_cast<char>(number >> 8 * width);
    return at;
}

bool has_right_size(const Frame& frame, std::size_t size) {
    switch (frame.type) {
        case Type::priority: return size == priority_size;
        case Type::rst_stream:
        case Type::window_update: return size == 4;
        case Type::settings: return frame.has(ack) ? size == 0 : size % setting_size == 0;
        case Type::ping: return size == 8;
        case Type::goaway: return size >= 8;
        default: return true;
    }
}

bool has_right_stream(const Frame& frame) {
    switch (frame.type) {
        case Type::data:
        case Type::headers:
        case Type::priority:
        case Type::rst_stream: return frame.stream != 0;
        case Type::settings:
        case Type::ping:
        case Type::goaway: return frame.stream == 0;
        default: return true;
    }
}

std::optional<Violation> check_header(const Frame& frame, std::size_t size) {
    if (size > largest_payload) return Violation{Error::frame_size, "a frame is too large"};
    if (!has_right_stream(frame)) return Violation{Error::protocol, "a frame is on the wrong stream"};
    if (!has_right_size(frame, size)) return Violation{Error::frame_size, "a frame has the wrong size"};
    if (frame.type == Type::push_promise) return Violation{Error::protocol, "a push is not allowed"};
    if (frame.type == Type::settings && size > FrameReader::most_settings * setting_size)
        return Violation{Error::enhance_your_calm, "too many settings in one frame"};
    return std::nullopt;
}

std::optional<Violation> strip_padding_and_priority(Frame& frame) {
    std::string_view& payload = frame.payload;
    if ((frame.type == Type::data || frame.type == Type::headers) && frame.has(padded)) {
        if (payload.empty()) return Violation{Error::frame_size, "a frame has the wrong size"};
        frame.padding = 1 + read_number(payload.substr(0, 1));
        if (frame.padding > payload.size()) return Violation{Error::protocol, "a frame has too much padding"};
        payload = payload.substr(1, payload.size() - frame.padding);
    }
    if (frame.type == Type::priority || (frame.type == Type::headers && frame.has(has_priority))) {
        if (payload.size() < priority_size) return Violation{Error::frame_size, "a frame has the wrong size"};
        if ((read_number(payload.substr(0, 4)) & largest_number) == frame.stream)
            return Violation{Error::protocol, "a stream depends on itself"};
        payload.remove_prefix(priority_size);
    }
    return std::nullopt;
}

}  // namespace

std::string_view name_of(Error error) {
    return nghttp2_http2_strerror(static_cast<std::uint32_t>(error));
}

void write_number(Buffer& out, std::uint32_t number, std::size_t width) {
    put_number(out.reserve(width), number, width);
    out.commit(width);
}

void write_frame_header(Buffer& out, Type type, std::uint8_t flags, std::uint32_t stream, std::size_t size) {
    char* at = put_number(out.reserve(header_size + size), static_cast<std::uint32_t>(size), 3);
    *at++ = static_cast<char>(type);
    *at++ = static_cast<char>(flags);
    put_number(at, stream, 4);
    out.commit(header_size);
}

void write_frame(Buffer& out, const Frame& frame) {
    write_frame_header(out, frame.type, frame.flags, frame.stream, frame.payload.size());
    out.append(frame.payload);
}

void write_head(Buffer& out, std::uint32_t stream, std::string_view block, bool ends_stream) {
    Frame frame{Type::headers, ends_stream ? end_stream : std::uint8_t{0}, stream};
    do {
        frame.payload = block.substr(0, largest_payload);
        block.remove_prefix(frame.payload.size());
        if (block.empty()) frame.flags |= end_headers;
        write_frame(out, frame);
        frame = {Type::continuation, 0, stream};
    } while (!block.empty());
}

FrameReader::Step FrameReader::read(std::string_view input) {
    if (awaits_preface_) return read_preface(input);
    if (data_left_ != 0) return read_data(input, 0);
    has_partial_head_ = input.size() > 3 && static_cast<Type>(input[3]) == Type::headers;
    if (input.size() < header_size) return {};

    const std::size_t size = read_number({input.data(), 3});
    Frame frame{static_cast<Type>(input[3]), static_cast<std::uint8_t>(input[4]),
                read_number({&input[5], 4}) & largest_number, input.substr(header_size, size)};
    if (const auto violation = check_order(frame)) return {.violation = violation};
    if (const auto violation = check_header(frame, size)) return {.violation = violation};
    if (frame.payload.size() < size) {
        if (frame.type != Type::data || frame.has(padded)) return {};
        stream_ = frame.stream;
        data_flags_ = frame.flags;
        data_left_ = static_cast<std::uint16_t>(size);
        return read_data(frame.payload, header_size);
    }
    if (const auto violation = strip_padding_and_priority(frame)) return {.violation = violation};

    awaits_settings_ = has_partial_head_ = false;
    if (frame.type == Type::headers || frame.type == Type::continuation) {
        stream_ = frame.stream;
        head_frames_ = frame.has(end_headers) ? 0 : head_frames_ + 1;
    }
    return {header_size + size, frame};
}

FrameReader::Step FrameReader::read_preface(std::string_view input) {
    if (!client_preface.starts_with(input.substr(0, client_preface.size())))
        return {.violation = Violation{Error::protocol, "the connection preface is wrong"}};
    awaits_preface_ = input.size() < client_preface.size();
    return {awaits_preface_ ? 0 : client_preface.size()};
}

FrameReader::Step FrameReader::read_data(std::string_view input, std::size_t consumed) {
    const std::string_view data = input.substr(0, data_left_);
    if (data.empty()) return {consumed};
    data_left_ -= static_cast<std::uint16_t>(data.size());
    return {consumed + data.size(),
            Frame{Type::data, data_left_ == 0 ? data_flags_ : std::uint8_t{0}, stream_, data}};
}

std::optional<Violation> FrameReader::check_order(const Frame& frame) const {
    if (awaits_settings_ && (frame.type != Type::settings || frame.has(ack)))
        return Violation{Error::protocol, "the first frame is not SETTINGS"};
    if (head_frames_ == 0) {
        if (frame.type != Type::continuation) return std::nullopt;
        return Violation{Error::protocol, "CONTINUATION follows no head"};
    }
    if (frame.type != Type::continuation || frame.stream != stream_)
        return Violation{Error::protocol, "another frame interrupts a head"};
    if (head_frames_ == most_frames_of_a_head)
        return Violation{Error::enhance_your_calm, "a head has too many frames"};
    return std::nullopt;
}

}  // namespace evenkeel::http::http2
