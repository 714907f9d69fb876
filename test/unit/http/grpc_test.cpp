#include "evenkeel/http/grpc.h"

#include <doctest/doctest.h>

#include <ostream>

namespace evenkeel {
namespace {

using namespace std::string_literals;

TEST_CASE("a gRPC health reply may have fields that we do not know, but must be whole") {
    const auto read = [](const std::string& message) {
        return http::grpc::read_health_response("\0\0\0\0"s + static_cast<char>(message.size()) + message);
    };
    CHECK(read("") == 0);
    CHECK(read("\x12\2hi\x08\1") == 1);
    CHECK(!read("\x08"));
    CHECK(!read("\x12\x7fhi"));
    CHECK(!http::grpc::read_health_response("\0\0\0\0\3\x08\1"s));
}

TEST_CASE("grpc-timeout") {
    CHECK(http::grpc::parse_timeout("300m") == 300ms);
    CHECK(http::grpc::parse_timeout("299873u") == 299873us);
    CHECK(http::grpc::parse_timeout("2M") == 2min);
    CHECK(http::grpc::parse_timeout("99999999H") == 24h * 365);
    for (const std::string_view value : {"", "m", "5", "-5S", "1.5S", "5s", "99999999999n"})
        CHECK(!http::grpc::parse_timeout(value));
}

}  // namespace
}  // namespace evenkeel
