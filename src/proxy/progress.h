#pragma once

#include <cstdint>

namespace evenkeel::proxy {

/// How far the two directions of an exchange have got. They advance independently:
///
///     upload:    awaiting_continue --100, or body--> streaming --end--> ended
///                                                        ^----tunnel------'
///     response:  awaited --1xx--> interim --head--> streaming --end--> ended
///                   '-----------------head--------------^
struct Progress {
    enum class Upload : std::uint8_t { awaiting_continue, streaming, ended };
    enum class Response : std::uint8_t { awaited, interim, streaming, ended };
    /// What the response head makes of the upload.
    enum class Mode : std::uint8_t {
        duplex,         ///< The exchange lasts until both directions have ended.
        response_only,  ///< The rest of the upload is not wanted, so the response's end is the exchange's.
        tunnel,         ///< As `duplex`, but both directions are raw bytes.
    };

    Upload upload = Upload::ended;
    Response response = Response::awaited;
    Mode mode = Mode::duplex;

    bool upload_has_ended() const { return upload == Upload::ended; }
    bool response_has_begun() const { return response >= Response::streaming; }
    bool response_has_ended() const { return response == Response::ended; }
    bool is_tunnel() const { return mode == Mode::tunnel; }
};

}  // namespace evenkeel::proxy
