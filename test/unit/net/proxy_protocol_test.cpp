#include "evenkeel/net/proxy_protocol.h"

#include <doctest/doctest.h>

#include <ostream>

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

}  // namespace
}  // namespace evenkeel
