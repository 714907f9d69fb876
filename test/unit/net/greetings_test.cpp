#include <doctest/doctest.h>

#include <ostream>

#include "evenkeel/http/grpc.h"
#include "evenkeel/net/proxy_protocol.h"
#include "evenkeel/tls/client_hello.h"
#include "evenkeel/tls/ticket_keys.h"

namespace evenkeel {
namespace {

using namespace std::string_literals;
using config::ProxyProtocol;

TEST_CASE("a PROXY header reads back, and no part of one is taken for whole or wrong") {
    for (const ProxyProtocol version : {ProxyProtocol::v1, ProxyProtocol::v2}) {
        for (const char* source : {"192.0.2.1", "2001:db8::1"}) {
            const net::Endpoints sent{{*IpAddress::parse(source), 65535},
                                      {*IpAddress::parse("192.0.2.2"), 80}};
            const std::string bytes = net::write_proxy_header(version, sent);
            for (std::size_t size = 0; size < bytes.size(); ++size)
                CHECK(net::read_proxy_header(bytes.substr(0, size))->size == 0);
            const Result<net::ProxyHeader> header = net::read_proxy_header(bytes + "GET");
            CHECK(header->size == bytes.size());
            CHECK(header->endpoints->source.to_string() == sent.source.to_string());
            CHECK(header->endpoints->destination.to_string() == "192.0.2.2:80");
        }
        CHECK(!net::read_proxy_header(net::write_proxy_header(version, std::nullopt))->endpoints);
    }
}

TEST_CASE("a malformed PROXY header is refused") {
    const std::string binary = "\r\n\r\n\0\r\nQUIT\n"s;
    for (const std::string& bytes :
         {"GET"s, "PROXY \r\n"s, "PROXY TCP4 ::1 ::1 1 2\r\n"s, "PROXY TCP4 1.1.1.1 1.1.1.1 1 65536\r\n"s,
          "PROXY UNKNOWN " + std::string(100, 'x'), binary + "\x31\x11\0\0"s, binary + "\x21\x11\0\1x"s}) {
        CHECK_MESSAGE(!net::read_proxy_header(bytes), bytes);
    }
}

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

TEST_CASE("a ticket key seals for one period, and opens for another") {
    const TimePoint start(1h);
    tls::TicketKeys keys;
    keys.rotate(start);
    const tls::TicketKeys::Key first = keys.newest();
    const auto name = std::span(first.bytes).first<16>();

    keys.rotate(start + 119min);
    CHECK(keys.newest().bytes == first.bytes);
    keys.rotate(start + 2h);
    CHECK(keys.newest().bytes != first.bytes);
    CHECK(keys.find(name));
    keys.rotate(start + 4h);
    CHECK(!keys.find(name));
}

TEST_CASE("a gRPC health reply may have fields that we do not know, but must be whole") {
    const auto read = [](const std::string& message) {
        return http::grpc::read_health_response("\0"s + sized(4, message));
    };
    CHECK(read("") == 0);
    CHECK(read("\x12\2hi\x08\1") == 1);
    CHECK(!read("\x08"));
    CHECK(!read("\x12\x7fhi"));
    CHECK(!http::grpc::read_health_response("\0\0\0\0\3\x08\1"s));
}

}  // namespace
}  // namespace evenkeel
