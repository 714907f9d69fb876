#include <doctest/doctest.h>

#include <string>
#include <vector>

#include "http1/body.h"
#include "http1/head.h"

namespace http1 {
namespace {

constexpr std::size_t limit = 4096;

/// Reads one message as a connection would, and tells it as "fields|body|trailers|bytes left over".
template <typename AnyHead>
class Reader {
public:
    void feed(std::string_view bytes) {
        input_ += bytes;
        while (status_ == Status::incomplete) {
            const Progress progress = in_body_ ? read_body() : read_head();
            input_.erase(0, progress.consumed);
            status_ = progress.status;
            if (progress.consumed == 0) break;
        }
    }

    std::string outcome() const {
        switch (status_) {
            case Status::complete: return told_ + input_;
            case Status::incomplete: return told_ + "...";
            case Status::malformed: return "malformed";
            case Status::start_line_too_long: return "line too long";
            default: return "fields too large";
        }
    }

private:
    Progress read_head() {
        AnyHead head;
        const Progress progress = heads_.parse(input_, limit, head);
        if (progress.status != Status::complete) return progress;
        tell(head.fields);
        body_.start(head.framing, head.content_length);
        in_body_ = true;
        return {Status::incomplete, progress.consumed};
    }

    Progress read_body() {
        std::vector<Field> trailers;
        const BodyParser::Step step = body_.parse(input_, limit, trailers);
        told_ += step.data;
        if (step.status == Status::complete) {
            told_ += '|';
            tell(trailers);
        }
        return {step.status, step.consumed};
    }

    void tell(const std::vector<Field>& fields) {
        for (const Field& field : fields)
            told_.append(field.name).append("=").append(field.value).append(";");
        told_ += '|';
    }

    HeadParser heads_;
    BodyParser body_;
    std::string input_;
    std::string told_;
    Status status_ = Status::incomplete;
    bool in_body_ = false;
};

/// The outcome, which must be the same byte by byte and at every split point.
template <typename AnyHead>
std::string read(std::string_view message) {
    Reader<AnyHead> trickled;
    for (const char& byte : message) trickled.feed({&byte, 1});
    for (std::size_t split = 0; split < message.size(); ++split) {
        Reader<AnyHead> reader;
        reader.feed(message.substr(0, split));
        reader.feed(message.substr(split));
        if (reader.outcome() != trickled.outcome()) return "differs when split at " + std::to_string(split);
    }
    return trickled.outcome();
}

std::string request(std::string_view message) {
    return read<RequestHead>(message);
}
std::string response(std::string_view message) {
    return read<ResponseHead>(message);
}
std::string post(const std::string& rest) {
    return request("POST / HTTP/1.1\r\nHost: a\r\n" + rest);
}
std::string chunked(const std::string& body) {
    return post("Transfer-Encoding: chunked\r\n\r\n" + body);
}

TEST_CASE("an authority is a host and at most a port, which CONNECT must give") {
    const auto is_taken = [](const std::string& start, const std::string& host) {
        http1::RequestHead head;
        return !http1::HeadParser()
                    .parse(start + " HTTP/1.1\r\nHost: " + host + "\r\n\r\n", 1000, head)
                    .refused();
    };
    for (const char* host : {"", "a", "a:", "a:80", "[::1]", "[::1]:80"})
        CHECK_MESSAGE(is_taken("GET /", host), host);
    for (const char* host : {":80", "a:80.b", "a:1:2", "[::1]x", "[::1"})
        CHECK_MESSAGE(!is_taken("GET /", host), host);
    CHECK(is_taken("CONNECT [::1]:22", "a"));
    for (const char* start : {"CONNECT a", "CONNECT a:", "CONNECT [::1]", "GET http://:80/"})
        CHECK_MESSAGE(!is_taken(start, "a"), start);
}

TEST_CASE("what ordinary clients send is accepted, and the next request is left alone") {
    CHECK(request("GET / HTTP/1.0\r\n\r\n") == "|||");
    CHECK(request("\r\nPURGE /\xc3\xa9{|} HTTP/1.1\r\nhOST:a\r\n\r\nGET") == "hOST=a;|||GET");
    CHECK(post("A: \t\xff\tb \r\nEmpty:\r\n\r\n") == "Host=a;A=\xff\tb;Empty=;|||");
    CHECK(post("Content-Length: 2, 2\r\nContent-Length: 2\r\n\r\nhiGET") ==
          "Host=a;Content-Length=2;|hi||GET");
}

TEST_CASE("hop-by-hop fields go, but Connection cannot remove the host or the length") {
    CHECK(post("A: 1\r\nConnection: a, host, content-length\r\nTE: x\r\nKeep-Alive: 1\r\nContent-Length: "
               "0\r\n\r\n") == "Host=a;Content-Length=0;|||");
}

TEST_CASE("an absolute target names the host") {
    RequestHead head;
    REQUIRE(HeadParser().parse("GET http://b:1/c?d HTTP/1.1\r\nHost: a\r\n\r\n", limit, head).status ==
            Status::complete);
    CHECK(std::string(head.host) == "b:1");
    CHECK(std::string(head.target) == "/c?d");
    CHECK(head.keep_alive);
}

TEST_CASE("malformed request lines are refused") {
    for (const std::string line :
         {"GET /", "GET  / HTTP/1.1", "GET /a b HTTP/1.1", "GET /\t HTTP/1.1", "GET / HTTP/2.0",
          "GET * HTTP/1.1", "GET a HTTP/1.1", "GET http://u@a/ HTTP/1.1", "G(T / HTTP/1.1"}) {
        CAPTURE(line);
        CHECK(request(line + "\r\nHost: a\r\n\r\n") == "malformed");
    }
    CHECK(request("GET / HTTP/1.1\r\n\r\n") == "malformed");
    CHECK(request("\x16\x03\x01") == "malformed");
}

TEST_CASE("ambiguous framing and malformed fields are refused") {
    for (const std::string fields :
         {"Content-Length: 1\r\nTransfer-Encoding: chunked", "Content-Length: 1\r\nContent-Length: 2",
          "Content-Length: +1", "Content-Length: 0x1",
          "Content-Length:", "Content-Length: 9223372036854775808", "Transfer-Encoding: gzip, chunked",
          "Transfer-Encoding: chunked\r\nTransfer-Encoding: chunked", "Host: a", "A: b\r\n c", "A : b", ": b",
          "A: b\nC: d", "A: b\rC: d", "A: long enough \x7f for a word", "A: \x01"}) {
        CAPTURE(fields);
        CHECK(post(fields + "\r\n\r\n") == "malformed");
    }
    CHECK(request("POST / HTTP/1.0\r\nTransfer-Encoding: chunked\r\n\r\n") == "malformed");
}

TEST_CASE("chunks lose their framing, and trailers that would frame are dropped") {
    CHECK(chunked("2;x=y\r\nhi\r\n0A\r\n0123456789\r\n0\r\n\r\nGET") == "Host=a;|hi0123456789||GET");
    CHECK(chunked("0\r\nSum: 1\r\nContent-Length: 5\r\n\r\n") == "Host=a;||Sum=1;|");
    CHECK(chunked("5\r\nhi") == "Host=a;|hi...");
    for (const std::string body : {"\r\n", "-1\r\n", "0x1\r\n", " 1\r\n", "1\n", "1;a\nb\r\n", "1\r\nab\r\n",
                                   "1\r\na\n", "10000000000000000\r\n", "0\r\nA\r\n\r\n"}) {
        CAPTURE(body);
        CHECK(chunked(body) == "malformed");
    }
}

TEST_CASE("a response is framed by its status and fields") {
    CHECK(response("HTTP/1.1 200\r\nContent-Length: 2\r\n\r\nhi") == "Content-Length=2;|hi||");
    CHECK(response("HTTP/1.0 200 OK\nA : b\n\nhi") == "A=b;|hi...");
    CHECK(response("HTTP/1.1 304 Same\r\nContent-Length: 2\r\n\r\nhi") == "Content-Length=2;|||hi");
    CHECK(response("HTTP/1.1 100 Continue\r\n\r\nHTTP") == "|||HTTP");
    CHECK(response("HTTP/1.1 20 OK\r\n\r\n") == "malformed");
    CHECK(response("SSH-2.0") == "malformed");
}

TEST_CASE("a head may reach the limit but not pass it") {
    const std::string start = "GET / HTTP/1.0\r\nA: ";
    const std::string value(limit - start.size() - 4, 'x');
    CHECK(request(start + value + "\r\n\r\n") == "A=" + value + ";|||");
    CHECK(request(start + value + "x\r\n\r\n") == "fields too large");
    CHECK(request("GET /" + std::string(limit, 'x')) == "line too long");
    CHECK(chunked("0\r\nA: " + std::string(limit, 'x')) == "fields too large");
    CHECK(chunked("1;" + std::string(limit, 'x')) == "malformed");
}

}  // namespace
}  // namespace http1
