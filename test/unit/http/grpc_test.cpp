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

}  // namespace
}  // namespace evenkeel
