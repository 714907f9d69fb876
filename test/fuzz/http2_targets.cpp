#include "http2_targets.h"

#include <sys/socket.h>

#include <array>

#include "evenkeel/base/text.h"
#include "evenkeel/http/http2_server.h"
#include "targets.h"

namespace evenkeel::fuzz {
namespace {

using http::http2::FrameReader;

class Echo final : http::ClientEvents {
public:
    Echo(http::ClientStream& stream, const http::RequestHead& head) : stream_(&stream) {
        std::string text = std::string(head.method) + " " + std::string(head.target) + " HTTP/1.1\r\n";
        for (const http::Field& field : head.fields)
            text.append(field.name).append(": ").append(field.value).append("\r\n");
        text += "\r\n";
        http::RequestHead again;
        require(http1::HeadParser().parse(text, text.size(), again).consumed == text.size() &&
                    again.fields.size() == head.fields.size(),
                "a head is the same one in HTTP/1");
        if (head.framing == http::Framing::length) length_ = head.content_length;

        stream.attach(*this);
        stream.send_head(
            {{.fields = head.fields, .bytes = {}, .upgrade = {}, .framing = http::Framing::chunked},
             200,
             "OK"});
        if (!http::has_body(head)) on_request_end({});
    }

    bool is_over() const { return stream_ == nullptr; }

private:
    void on_request_body(std::string_view data) override {
        received_ += data.size();
        require(received_ <= length_.value_or(received_), "a body is no longer than its length");
        stream_->send_body(data);
    }

    void on_request_end(http::Trailers trailers) override {
        require(received_ == length_.value_or(received_), "a body is no shorter than its length");
        stream_->send_end(trailers);
        std::exchange(stream_, nullptr)->release();
    }

    void on_client_drained() override {}
    void on_client_gone() override { stream_ = nullptr; }

    http::ClientStream* stream_;
    std::optional<std::uint64_t> length_;
    std::uint64_t received_ = 0;
};

class EchoServer final : public http::Http2Server {
public:
    explicit EchoServer(event::Loop& loop) : Http2Server(loop) {}

    std::vector<std::unique_ptr<Echo>> echoes;

private:
    http::ClientLimits limits() const override { return {2048, 1h, 1h}; }
    void on_request(http::ClientStream& stream, const http::RequestHead& head) override {
        echoes.push_back(std::make_unique<Echo>(stream, head));
    }
    void on_misbehaviour(std::string_view /*problem*/) override {}
    void on_closed() override { loop().stop(); }
};

/// Sends a piece in each turn, and keeps what comes back.
class Client final : event::Watcher {
public:
    Client(event::Loop& loop, Fd socket, std::string_view input, std::size_t piece)
        : Watcher(loop), socket_(std::move(socket)), input_(input), piece_(piece) {
        watch(socket_.get(), event::Interest::read_write);
    }
    ~Client() { unwatch(); }

    std::string received;

private:
    void on_ready(bool /*readable*/, bool /*writable*/) override {
        std::array<char, 65536> bytes;
        const ssize_t count = ::recv(socket_.get(), bytes.data(), bytes.size(), 0);
        if (count > 0) received.append(bytes.data(), count);
        if (input_.empty()) {
            ::shutdown(socket_.get(), SHUT_WR);
        } else {
            const ssize_t sent =
                ::send(socket_.get(), input_.data(), std::min(piece_, input_.size()), MSG_NOSIGNAL);
            input_.remove_prefix(std::max<ssize_t>(sent, 0));
        }
    }

    Fd socket_;
    std::string_view input_;
    std::size_t piece_;
};

}  // namespace

void frames(std::string_view input) {
    static event::Loop loop;
    std::array<int, 2> ends{};
    require(::socketpair(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK, 0, ends.data()) == 0, "there are descriptors");
    const std::string all =
        std::string(http::http2::client_preface) + std::string("\0\0\0\4\0\0\0\0\0", 9) + std::string(input);
    Client client(loop, Fd(ends[0]), all, all.size() / (input.size() % 13 + 1) + 1);
    EchoServer server(loop);
    server.start({Fd(ends[1])});
    loop.run();

    require(std::ranges::all_of(server.echoes, &Echo::is_over), "every stream ends with its connection");
    FrameReader reader(false);
    for (std::string_view rest = client.received; !rest.empty();) {
        const FrameReader::Step step = reader.read(rest);
        require(!step.violation, "what we write keeps the rules");
        rest.remove_prefix(step.consumed != 0 ? step.consumed : rest.size());
    }
}

void hpack(std::string_view input) {
    http::hpack::Encoder encoder;
    http::hpack::Decoder decoder;
    std::vector<http::Field> sent;
    for (const std::string_view line : split(input, '\n')) {
        const std::string_view name = line.substr(0, line.find(' '));
        const std::string_view value = trim(line.substr(name.size()));
        if (line.starts_with('='))
            encoder.limit_table(parse_integer<std::uint32_t>(line.substr(1)).value_or(0));
        if (http1::is_lower_case_token(name) && http1::is_field_value(value) && name != "cookie" &&
            http1::recognise(name) == http::Name::other && sent.size() < 100)
            sent.push_back({name, value, http::Name::other, value.ends_with('!')});
        if (!line.empty()) continue;

        Buffer block;
        encoder.begin_head(block);
        for (const http::Field& field : sent)
            encoder.encode(block, field.name, field.value, field.is_sensitive);
        http::FieldBlock fields;
        fields.begin(SIZE_MAX);
        std::vector<http::Field> received;
        require(decoder.decode(block.view(), true, fields) && !fields.read_trailers(received).refused() &&
                    std::ranges::equal(sent, received,
                                       [](const http::Field& a, const http::Field& b) {
                                           return a.name == b.name && a.value == b.value &&
                                                  a.is_sensitive == b.is_sensitive;
                                       }),
                "nghttp2 decodes what we encode");
        sent.clear();
    }
}

}  // namespace evenkeel::fuzz
