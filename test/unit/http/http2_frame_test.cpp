#include "evenkeel/http/http2_frame.h"

#include <doctest/doctest.h>
#include <fmt/format.h>

#include <string>

namespace evenkeel::http::http2 {
namespace {

using namespace std::string_literals;

constexpr std::uint8_t padded = 0x8;
constexpr std::uint8_t has_priority = 0x20;

std::string frame(Type type, std::uint32_t stream, std::string_view payload = "", std::uint8_t flags = 0) {
    Buffer out;
    write_frame(out, {type, flags, stream, payload});
    return std::string(out.view());
}

/// The payloads, with "|" at the end of a stream, and then any error.
std::string read_in_pieces(std::string_view input, std::size_t piece) {
    FrameReader reader(true);
    std::string found;
    std::string held;
    for (; !input.empty(); input.remove_prefix(std::min(piece, input.size()))) {
        held += input.substr(0, piece);
        for (FrameReader::Step step{1}; step.consumed != 0; held.erase(0, step.consumed)) {
            step = reader.read(held);
            if (step.violation) return found + std::string(name_of(step.violation->error));
            if (step.frame)
                found += fmt::format("{}{}", step.frame->payload, step.frame->has(end_stream) ? "|" : "");
        }
    }
    return found;
}

/// It is the same however the input is cut up.
std::string read(const std::string& frames) {
    const std::string input = std::string(client_preface) + frame(Type::settings, 0) + frames;
    const std::string whole = read_in_pieces(input, input.size());
    for (std::size_t piece = 1; piece < 30; ++piece) CHECK(read_in_pieces(input, piece) == whole);
    return whole;
}

TEST_CASE("frames come without their padding and priorities") {
    CHECK(read(frame(Type::headers, 1, "\2\0\0\0\0\1ab.."s, padded | has_priority) +
               frame(Type::continuation, 1, "cd", end_headers) + frame(Type::priority, 3, "\0\0\0\1\0"s) +
               frame(Type::data, 1, "\3ef...", padded) + frame(Type::data, 1, "\1.", padded) +
               frame(Type{0xAB}, 0, "gh") + frame(Type::data, 1, "0123456789", end_stream) +
               frame(Type::data, 3, "", end_stream)) == "abcdefgh0123456789||");
}

TEST_CASE("a connection begins with the preface and SETTINGS") {
    CHECK(read_in_pieces("PRI * HTTP/2.0\r\n\r\nX", 1) == "PROTOCOL_ERROR");
    for (const std::string& first : {frame(Type::ping, 0, "12345678"), frame(Type::settings, 0, "", ack)})
        CHECK(read_in_pieces(std::string(client_preface) + first, 1) == "PROTOCOL_ERROR");
}

TEST_CASE("frames of a wrong size are refused") {
    for (const std::string& wrong :
         {frame(Type::data, 1, std::string(largest_payload + 1, 'x')), frame(Type::priority, 1, "1234"),
          frame(Type::rst_stream, 1, "123"), frame(Type::settings, 0, "12345"),
          frame(Type::settings, 0, "123456", ack), frame(Type::ping, 0, "1234567"),
          frame(Type::goaway, 0, "1234567"), frame(Type::window_update, 0, "12345"),
          frame(Type::data, 1, "", padded), frame(Type::headers, 1, "1234", has_priority)})
        CHECK(read(wrong) == "FRAME_SIZE_ERROR");
}

TEST_CASE("frames out of place are refused") {
    const std::string begun = frame(Type::headers, 1);
    for (const std::string& wrong :
         {frame(Type::data, 0), frame(Type::headers, 0), frame(Type::priority, 0, "12345"),
          frame(Type::rst_stream, 0, "1234"), frame(Type::settings, 1), frame(Type::ping, 1, "12345678"),
          frame(Type::goaway, 1, "12345678"), frame(Type::push_promise, 1, "1234"),
          frame(Type::continuation, 1), begun + frame(Type::continuation, 3), begun + frame(Type::data, 1),
          begun + frame(Type{0xAB}, 1), frame(Type::priority, 1, "\x80\0\0\1\0"s),
          frame(Type::headers, 1, "\0\0\0\1\0"s, has_priority), frame(Type::data, 1, "\2.", padded)})
        CHECK(read(wrong) == "PROTOCOL_ERROR");
}

TEST_CASE("heads and settings have limits") {
    std::string head = frame(Type::headers, 1);
    for (int count = 2; count < FrameReader::most_frames_of_a_head; ++count)
        head += frame(Type::continuation, 1);
    const std::string last = frame(Type::continuation, 1, "a", end_headers);
    CHECK(read(head + last) == "a");
    CHECK(read(head + frame(Type::continuation, 1) + last) == "ENHANCE_YOUR_CALM");
    CHECK(read(frame(Type::settings, 0, std::string(33 * setting_size, 'x'))) == "ENHANCE_YOUR_CALM");
}

TEST_CASE("a large head is written in several frames") {
    const std::string block(2 * largest_payload, 'x');
    Buffer out;
    write_head(out, 1, block, true);
    CHECK(out.view() == frame(Type::headers, 1, block.substr(largest_payload), end_stream) +
                            frame(Type::continuation, 1, block.substr(largest_payload), end_headers));
}

}  // namespace
}  // namespace evenkeel::http::http2
