#pragma once

#include <cstdint>
#include <optional>
#include <span>
#include <string>
#include <string_view>

#include "evenkeel/base/time.h"
#include "evenkeel/net/fault.h"
#include "http1/head.h"

namespace evenkeel::stats {
struct RequestStats;
}

namespace evenkeel::access {
struct Entry;
}

namespace evenkeel::net {
class Connection;
}

/// One request and its response, as seen from either side, whatever the HTTP version. A `ServerConnection` or
/// an `Http2Server` turns a client's bytes into `ClientStream`s, and a `ConnectionPool` opens
/// `BackendStream`s. Whoever joins the two calls one stream with the events of the other.
///
/// Heads have only end-to-end fields, and bodies no framing. Views are valid during the call that they are
/// passed to. Events come from the loop, never from within a call to a stream.
namespace evenkeel::http {

using http1::Field;
using http1::Framing;
using http1::Name;
using http1::RequestHead;
using http1::ResponseHead;
using Trailers = std::span<const Field>;

inline bool has_body(const http1::Head& head) {
    return head.framing != Framing::none && (head.framing != Framing::length || head.content_length != 0);
}

/// Whether, after this response, both directions are bodies of raw bytes that each end with a half-close.
inline bool opens_tunnel(int status, bool answers_connect) {
    return status == 101 || (answers_connect && status / 100 == 2);
}

/// A response that we make ourselves.
struct Reply {
    int status;
    std::string_view body;
    std::string_view proxy_error = {};  ///< An RFC 9209 error type, for Proxy-Status.
    std::string_view content_type = "text/plain; charset=utf-8";
    std::span<const Field> fields = {};
};

class Stream {
public:
    virtual void send_body(std::string_view data) = 0;
    virtual void send_end(Trailers trailers) = 0;

    /// Whether to pause the other side until this one has drained.
    virtual bool is_congested() const = 0;
    /// For how long the peer has taken none of our output.
    virtual Duration output_stall() const = 0;

    virtual void pause() = 0;
    virtual void resume() = 0;

protected:
    ~Stream() = default;
};

class ClientEvents {
public:
    /// The body and the end are reported only for a request that has a body, and in a tunnel.
    virtual void on_request_body(std::string_view data) = 0;
    /// The connection that a large body may be spliced to. Spliced bytes bypass `on_request_body`.
    virtual net::Connection* upload_target() { return nullptr; }
    virtual void on_request_spliced(std::size_t /*count*/) {}
    virtual void on_request_end(Trailers trailers) = 0;
    virtual void on_client_drained() = 0;
    /// The stream is over, and must not be used again.
    virtual void on_client_gone() = 0;
    /// Whether a tunnel's other end is still taking what the client has sent.
    virtual bool is_still_delivering() const { return false; }

protected:
    ~ClientEvents() = default;
};

/// Where a request is counted and logged. The stream hands this back when the request is over, and then
/// clears it.
struct Accounting {
    stats::RequestStats* stats = nullptr;
    access::Entry* entry = nullptr;  ///< Whoever set it owns it.

    /// These do nothing without an entry.
    void note_reply(const Reply& reply, bool sends_body) const;
    void note_client_gone() const;
};

class ClientStream : public Stream {
public:
    virtual void attach(ClientEvents& events) = 0;

    virtual void send_interim(const ResponseHead& head) = 0;
    /// Before `send_head`: the rest of the upload is wanted, whatever the status.
    virtual void keep_upload() {}
    virtual void send_head(const ResponseHead& head) = 0;

    /// The connection, if the response's body goes onto it without any framing. Otherwise null.
    virtual net::Connection* bare_output() = 0;

    virtual const net::Connection& connection() const = 0;
    virtual bool can_upgrade() const = 0;
    virtual bool is_first_on_connection() const = 0;

    virtual std::string_view version() const = 0;
    /// Whether `reply` takes the form of a gRPC status.
    virtual bool is_grpc() const { return false; }

    /// Ends the stream with a whole response, in place of any head.
    virtual void reply(const Reply& reply) = 0;

    /// Before `reply` or `release`: the backend has reset its stream with this HTTP/2 code. An HTTP/2 client
    /// gets the same reset instead, if the code makes sense to it.
    virtual void note_reset(std::uint32_t /*code*/) {}

    /// Ends the stream. A response that has not been ended is visibly cut.
    virtual void release() = 0;

    Accounting accounting;

protected:
    ~ClientStream() = default;
};

struct BackendFault {
    enum class Kind : std::uint8_t {
        connect,
        stale,        ///< A reused connection closed without a byte of response.
        refused,      ///< An HTTP/2 backend guarantees that it has not acted on the request.
        crowded_out,  ///< The same, because other streams have used the connection up.
        closed,
        cancelled,  ///< The backend has called the stream off, which is its right.
        malformed,
        too_large,     ///< For our `max_header_bytes`.
        head_refused,  ///< The request's head is too large for an HTTP/2 backend.
    };

    Kind kind;
    net::Fault transport = {};
    std::string_view problem = {};  ///< How it was malformed, or the code of an HTTP/2 reset.
    /// Its connection has failed, and another of its streams has been told so already.
    bool is_repeat = false;
    std::optional<std::uint32_t> reset_code = {};  ///< Of an HTTP/2 backend's RST_STREAM.

    /// In an operator's words.
    std::string describe() const;
};

class BackendEvents {
public:
    virtual void on_backend_connected() {}
    virtual void on_backend_drained() {}
    virtual void on_interim(const ResponseHead& /*head*/) {}
    virtual void on_response_head(const ResponseHead& head) = 0;
    virtual void on_response_body(std::string_view /*data*/) {}
    /// The connection that a large body may be spliced to. Spliced bytes bypass `on_response_body`.
    virtual net::Connection* splice_target() { return nullptr; }
    virtual void on_response_spliced(std::size_t /*count*/) {}
    virtual void on_response_end(Trailers /*trailers*/) {}
    /// Nothing follows. The stream must still be released.
    virtual void on_backend_fault(const BackendFault& fault) = 0;

protected:
    ~BackendEvents() = default;
};

class ConnectionPool;

class BackendStream : public Stream {
public:
    /// `head.fields` must include Host.
    virtual void send_head(const RequestHead& head) = 0;

    /// The connection, if the request's body goes onto it without any framing. Otherwise null.
    virtual net::Connection* bare_output() { return nullptr; }

    virtual bool is_connected() const = 0;
    /// Whether any of the request may have reached the backend.
    virtual bool has_sent() const = 0;
    /// Whether some of the request has yet to be written.
    virtual bool has_output() const = 0;
    /// Of a tunnel, as in `net::Connection`.
    virtual bool is_still_delivering(Duration /*stall_limit*/) const { return false; }

    /// The response did not come in time, so a shared HTTP/2 connection must prove that it is alive.
    virtual void note_timeout() {}

    /// Ends the stream. After a clean and complete exchange, `pool` keeps the connection for `keep_for`.
    virtual void release_to(ConnectionPool& pool, Duration keep_for) = 0;
    /// Ends the stream and drops its connection.
    virtual void discard() = 0;

protected:
    ~BackendStream() = default;
};

}  // namespace evenkeel::http
