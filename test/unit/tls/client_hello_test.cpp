#include "evenkeel/tls/client_hello.h"

#include <doctest/doctest.h>

#include <ostream>

namespace evenkeel {
namespace {

using namespace std::string_literals;

std::string sized(std::size_t width, const std::string& bytes) {
    return std::string(width - 1, '\0') + static_cast<char>(bytes.size()) + bytes;
}

TEST_CASE("the server name is found in a ClientHello once that is whole") {
    const std::string extensions =
        "\0\x0a"s + sized(2, "xx") + "\0\0"s + sized(2, sized(2, "\0"s + sized(2, "A.test")));
    const std::string message = "\1" + sized(3, std::string(34, 'r') + sized(1, "") + sized(2, "cc") +
                                                    sized(1, "n") + sized(2, extensions));
    const std::string records =
        "\x16\3\1" + sized(2, message.substr(0, 3)) + "\x16\3\1" + sized(2, message.substr(3));

    for (std::size_t size = 0; size < records.size(); ++size)
        CHECK(!tls::read_server_name(records.substr(0, size)));
    CHECK(tls::read_server_name(records) == "a.test");
    CHECK(tls::read_server_name("G") == "");
    CHECK(tls::read_server_name("\x16\3\1" + sized(2, "\1" + sized(3, "short"))) == "");
}

}  // namespace
}  // namespace evenkeel
