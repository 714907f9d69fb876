#include "http1/body.h"

#include <algorithm>
#include <charconv>
#include <limits>
#include <utility>

#include "scanner.h"
#include "syntax.h"

namespace http1 {
namespace {

constexpr std::size_t max_chunk_line = 4096;
constexpr std::string_view crlf = "\r\n";

BodyParser::Step malformed(std::string_view problem) {
    return {{Status::malformed, 0, problem}};
}

}  // namespace

Progress accept_trailers(std::vector<Field>& trailers) {
    if (Scanner scanner({}, Dialect::strict); !scanner.check_count(trailers.size()))
        return scanner.progress();
    // Fields that frame, route or authenticate mean nothing here (RFC 9110, 6.5.1), and a
    // recipient that merges trailers into the head must not be handed them.
    std::erase_if(trailers, [](const Field& field) { return field.known != Name::other; });
    return {Status::complete};
}

void BodyParser::start(Framing framing, std::uint64_t content_length) {
    count_ = framing == Framing::length ? content_length : 0;
    switch (framing) {
        case Framing::none:
        case Framing::length: state_ = State::length; break;
        case Framing::chunked: state_ = State::chunk_size; break;
        case Framing::until_close: state_ = State::until_close; break;
    }
}

std::uint64_t BodyParser::plain_bytes_ahead() const {
    if (state_ == State::until_close) return std::numeric_limits<std::uint64_t>::max();
    return state_ == State::length || state_ == State::chunk_data ? count_ : 0;
}

bool BodyParser::skip(std::uint64_t count) {
    if (state_ == State::until_close) return false;
    count_ -= count;
    if (count_ == 0 && state_ == State::chunk_data) state_ = State::chunk_end;
    return count_ == 0 && state_ == State::length;
}

BodyParser::Step BodyParser::parse(std::string_view input, std::size_t max_trailer_bytes,
                                   std::vector<Field>& trailers) {
    trailers.clear();
    switch (state_) {
        case State::chunk_size: return parse_chunk_size(input);
        case State::trailers: return parse_trailers(input, max_trailer_bytes, trailers);
        case State::chunk_end:
            if (!crlf.starts_with(input.substr(0, crlf.size())))
                return malformed("a chunk is longer than its size");
            if (input.size() < crlf.size()) return {};
            state_ = State::chunk_size;
            return {{Status::incomplete, crlf.size()}};
        default: {
            const std::string_view data =
                input.substr(0, std::min<std::uint64_t>(input.size(), plain_bytes_ahead()));
            return {{skip(data.size()) ? Status::complete : Status::incomplete, data.size()}, data};
        }
    }
}

BodyParser::Step BodyParser::parse_chunk_size(std::string_view input) {
    Scanner scanner(input.substr(0, max_chunk_line), Dialect::strict);
    std::string_view line;
    if (!scanner.line(line)) {
        const bool may_yet_end = !scanner.progress().refused() && input.size() < max_chunk_line;
        return may_yet_end ? Step{} : malformed("malformed chunk size");
    }
    const char* end = line.data() + line.size();
    const auto [stop, error] = std::from_chars(line.data(), end, count_, 16);
    const std::string_view extensions = trim({stop, end});  // They belong to this hop, and are dropped.
    if (error != std::errc{} || count_ > std::numeric_limits<std::int64_t>::max() ||
        !(extensions.empty() || extensions.front() == ';')) {
        return malformed("malformed chunk size");
    }
    state_ = count_ == 0 ? State::trailers : State::chunk_data;
    return {{Status::incomplete, scanner.position()}};
}

BodyParser::Step BodyParser::parse_trailers(std::string_view input, std::size_t max_bytes,
                                            std::vector<Field>& trailers) {
    const bool at_limit = input.size() >= max_bytes;
    input = input.substr(0, max_bytes);
    const std::size_t searched = std::exchange(count_, input.size());
    if (searched > crlf.size() && !at_limit && !has_empty_line(input, searched)) return {};

    Scanner scanner(input, Dialect::strict);
    if (scanner.fields(trailers)) return {{accept_trailers(trailers).status, scanner.position()}};
    if (scanner.progress().refused() || !at_limit) return {scanner.progress()};
    return {{Status::fields_too_large, 0, "the trailers are too large"}};
}

}  // namespace http1
