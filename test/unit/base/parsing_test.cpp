#include <doctest/doctest.h>

#include <string>
#include <vector>

#include "evenkeel/base/address.h"
#include "evenkeel/base/text.h"
#include "evenkeel/base/time.h"

namespace evenkeel {
namespace {

bool in_range(std::string_view range, std::string_view address) {
    const std::optional<IpAddress> ip = IpAddress::parse(address);
    REQUIRE(ip.has_value());
    return ip && Cidr::parse(range)->contains(*ip);
}

TEST_CASE("a slip of a word finds the word, and an unrelated one finds nothing") {
    const std::vector<std::string> keys{"backends", "interval", "connect_timeout"};
    CHECK(nearest("bakcends", keys) == "backends");
    CHECK(nearest("timeout", keys) == "connect_timeout");
    CHECK_FALSE(nearest("colour", keys).has_value());
}

TEST_CASE("quoted text cannot break out of its line") {
    CHECK(quoted_string("a\"\n\x01") == R"("a\"\n\u0001")");
}

TEST_CASE("durations are read, and written so that they read back") {
    CHECK(*parse_duration("1m30s") == 90s);
    CHECK(*parse_duration("1.5s") == 1500ms);
    CHECK(format_duration(90s) == "1m30s");
    for (const Duration duration : std::vector<Duration>{0s, 1ns, 50us, 250ms, 1min, 1h + 1ms, 49h}) {
        const std::string text = format_duration(duration);
        CAPTURE(text);
        const Result<Duration> read = parse_duration(text);
        CHECK((read && *read == duration));
    }
    for (const std::string text : {"", "5", "-1s", "s", "1 fortnight", "infs", "1e3s"}) {
        CAPTURE(text);
        CHECK_FALSE(static_cast<bool>(parse_duration(text)));
    }
}

TEST_CASE("dates have the forms of RFC 3339 and HTTP") {
    const WallTime time{784'111'777'042ms};
    CHECK(format_timestamp(time) == "1994-11-06T08:49:37.042Z");
    CHECK(format_http_date(time) == "Sun, 06 Nov 1994 08:49:37 GMT");
}

TEST_CASE("a host and port are normalised or refused") {
    CHECK(HostPort::parse("App.Example:80")->to_string() == "app.example:80");
    CHECK(HostPort::parse("[0:0::1]", 443)->to_string() == "[::1]:443");
    CHECK(HostPort::parse(":80")->host.empty());
    for (const std::string text :
         {"app", "80", "app:0", "app:65536", "::1:80", "[::1", "10.0.0.256:80", "a b:80"}) {
        CAPTURE(text);
        CHECK_FALSE(static_cast<bool>(HostPort::parse(text)));
    }
}

TEST_CASE("a range holds the addresses of its prefix and family") {
    CHECK(in_range("172.16.0.0/12", "172.31.255.255"));
    CHECK_FALSE(in_range("172.16.0.0/12", "172.32.0.0"));
    CHECK(in_range("10.0.0.1", "::ffff:10.0.0.1"));
    CHECK(in_range("fd00::/8", "fdff::1"));
    CHECK_FALSE(in_range("::/0", "10.0.0.1"));
    CHECK_FALSE(static_cast<bool>(Cidr::parse("10.0.0.0/33")));
    CHECK_FALSE(static_cast<bool>(Cidr::parse("::ffff:10.0.0.0/8")));
}

}  // namespace
}  // namespace evenkeel
