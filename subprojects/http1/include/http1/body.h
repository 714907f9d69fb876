#pragma once

#include <cstddef>
#include <cstdint>
#include <string_view>
#include <vector>

#include "http1/head.h"

namespace http1 {

/// As `accept` is for a head.
Progress accept_trailers(std::vector<Field>& trailers);

/// Takes the framing off a body.
class BodyParser {
public:
    struct Step : Progress {
        std::string_view data = {};
    };

    void start(Framing framing, std::uint64_t content_length);

    /// Yields at most one piece of data. Call it until it completes, refuses or consumes nothing.
    /// `trailers` is filled by the step that completes a chunked body.
    Step parse(std::string_view input, std::size_t max_trailer_bytes, std::vector<Field>& trailers);

    /// How many of the coming bytes are certainly data, for a caller that moves them without looking.
    std::uint64_t plain_bytes_ahead() const;

    /// Accounts for bytes moved that way. True if they complete the body.
    bool skip(std::uint64_t count);

    bool ends_at_close() const { return state_ == State::until_close; }

private:
    enum class State : std::uint8_t { length, until_close, chunk_size, chunk_data, chunk_end, trailers };

    Step parse_chunk_size(std::string_view input);
    Step parse_trailers(std::string_view input, std::size_t max_bytes, std::vector<Field>& trailers);

    /// Data still to come in this body or chunk; among the trailers, how far their end has been sought.
    std::uint64_t count_ = 0;
    State state_ = State::length;
};

}  // namespace http1
