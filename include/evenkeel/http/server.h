#pragma once

#include "evenkeel/http/stream.h"

namespace evenkeel::http {

struct ClientLimits {
    std::size_t max_header_bytes;
    Duration header_timeout;
    Duration idle_timeout;
    bool aborts_on_close = false;  ///< A FIN after the request is no half-close, but the client's leaving.
};

/// How long an idle client has for one last request, once its connection is to close.
inline constexpr Duration last_request_grace = 2s;

/// After the last response, a client's input is discarded until the client has been silent for the first of
/// these times. The second time bounds the whole.
inline constexpr Duration linger_silence = 2s;
inline constexpr Duration longest_linger = 30s;

/// What a client's connection, of either version, leaves to its subclass.
class Server {
protected:
    ~Server() = default;

    virtual ClientLimits limits() const = 0;

    /// Must attach to `stream` or reply on it.
    virtual void on_request(ClientStream& stream, const RequestHead& head) = 0;

    /// Must reply on `stream`, whose request is malformed, too large or too slow.
    virtual void on_refusal(ClientStream& stream, const Reply& reply) { stream.reply(reply); }

    /// A request is over, even one that was refused before `on_request`. Without a response, `status` is 0.
    virtual void on_request_done(int /*status*/, Duration /*duration*/, Accounting /*accounting*/) {}

    /// The last call. The subclass must dispose of the object.
    virtual void on_closed() = 0;
};

}  // namespace evenkeel::http
