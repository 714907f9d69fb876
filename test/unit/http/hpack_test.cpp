#include "evenkeel/http/hpack.h"

#include <doctest/doctest.h>

#include <ostream>

namespace evenkeel::http::hpack {
namespace {

using namespace std::string_literals;

std::string encode(Encoder& encoder, std::string_view name, std::string_view value,
                   bool is_sensitive = false) {
    Buffer out;
    encoder.begin_head(out);
    encoder.encode(out, name, value, is_sensitive);
    return std::string(out.view());
}

TEST_CASE("a field that repeats takes one byte") {
    Encoder encoder;
    CHECK(encode(encoder, ":status", "200") == "\x88");
    CHECK(encode(encoder, "server", "web") == "\x76\3web");
    CHECK(encode(encoder, "x", "1") ==
          "\x40\1x\1"
          "1");
    CHECK(encode(encoder, "server", "web") == "\xBF");
    CHECK(encode(encoder, "x", "1") == "\xBE");
}

TEST_CASE("secrets, and fields that seldom repeat, stay out of the table") {
    Encoder encoder;
    for (int time = 0; time < 2; ++time) {
        CHECK(encode(encoder, "x", "y", true) == "\x10\1x\1y");
        CHECK(encode(encoder, "authorization", "y") == "\x1F\x08\1y");
        CHECK(encode(encoder, "cookie", "y") == "\x1F\x11\1y");
        CHECK(encode(encoder, "etag", "y") == "\x0F\x13\1y");
        CHECK(encode(encoder, "x", std::string(4000, 'y')).starts_with("\0\1x\x7F\xA1\x1E"s));
    }
}

TEST_CASE("the next head tells of the smallest table size since the last, and of the present one") {
    Encoder encoder;
    encoder.limit_table(65536);
    CHECK(encode(encoder, "server", "web") == "\x76\3web");
    encoder.limit_table(0);
    encoder.limit_table(100);
    CHECK(encode(encoder, "server", "web") == "\x20\x3F\x45\x76\3web");
    CHECK(encode(encoder, "server", "web") == "\xBE");
    encoder.limit_table(0);
    CHECK(encode(encoder, "server", "web") == "\x20\x0F\x27\3web");
}

}  // namespace
}  // namespace evenkeel::http::hpack
