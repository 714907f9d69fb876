#include "evenkeel/http/frame_checker.h"

#include <doctest/doctest.h>

#include <string>

namespace evenkeel::http {
namespace {

using namespace std::string_literals;

constexpr char data = 0;
constexpr char headers = 1;
constexpr char priority = 2;
constexpr char reset = 3;
constexpr char end_stream = 1;

std::string frame(char type, int stream, char flags = 0, const std::string& payload = "abcd") {
    return "\0\0"s + static_cast<char>(payload.size()) + type + flags + "\0\0\0"s +
           static_cast<char>(stream) + payload;
}

/// Each as "CODE@STREAM ". It is the same however the input is cut up.
std::string violations_in(const std::string& frames) {
    const std::string input = std::string(24, 'p') + frames;
    std::optional<std::string> first;
    for (std::size_t piece = 1; piece <= input.size(); ++piece) {
        FrameChecker checker;
        std::string found;
        for (std::size_t at = 0; at < input.size();) {
            const auto [consumed, violation] = checker.check(std::string_view(input).substr(at, piece));
            at += consumed;
            if (violation)
                found += std::to_string(violation->code) + "@" + std::to_string(violation->stream) + " ";
        }
        CHECK(found == first.value_or(found));
        first = found;
    }
    return *first;
}

TEST_CASE("frames that keep the rules pass") {
    CHECK(violations_in(frame(priority, 3, 0, "\0\0\0\0\0"s) + frame(headers, 13) +
                        frame(headers, 15, end_stream) + frame(data, 13, 0, "") +
                        frame(headers, 13, end_stream) + frame(reset, 13) + frame(reset, 15) +
                        frame(priority, 13, 0, "\0\0\0\3\0"s))
              .empty());
}

TEST_CASE("frames on closed or skipped streams, and impossible priorities, do not") {
    CHECK(violations_in(frame(headers, 1, end_stream) + frame(data, 1) + frame(data, 1)) == "5@1 ");
    CHECK(violations_in(frame(headers, 1) + frame(reset, 1) + frame(headers, 1)) == "5@0 ");
    CHECK(violations_in(frame(headers, 1) + frame(headers, 7) + frame(data, 1) + frame(headers, 5)) ==
          "1@0 ");
    CHECK(violations_in(frame(priority, 0, 0, "\0\0\0\1\0"s) + frame(priority, 1, 0, "\x80\0\0\1\0"s)) ==
          "1@0 1@0 ");
}

}  // namespace
}  // namespace evenkeel::http
