#pragma once

#include <cstdint>
#include <memory>
#include <string>
#include <string_view>

#include "evenkeel/base/buffer.h"
#include "evenkeel/tls/server.h"

struct bio_st;
struct ssl_st;

/// OpenSSL, without I/O. A reload makes a `ServerContext` for each listener and a `ClientContext` for each
/// set of credentials, which all threads share. Each connection has a `Session` made from one of them: the
/// connection gives it ciphertext and gets plaintext back, and gives it plaintext and sends what it leaves in
/// `wire`.
namespace evenkeel::tls {

/// One connection's TLS, as a codec: it does no I/O, and leaves what is to be sent in `wire`.
class Session : NonMovable {
public:
    enum class State : std::uint8_t { handshaking, established, peer_closed, failed };

    /// Begins with `preamble` in `wire`, and then its ClientHello, which offers `protocol` by ALPN, if it is
    /// not empty, in place of the target's.
    Session(std::shared_ptr<Client> client, std::string_view preamble, std::string_view protocol);
    explicit Session(std::shared_ptr<const ServerContext> server);
    ~Session();

    /// Takes all of `received`, and appends what that completes to `plain`.
    void decrypt(std::string_view received, Buffer& plain);
    /// Takes all or nothing. After nothing, offer the same bytes again, or more, once there has been input.
    [[nodiscard]] bool encrypt(std::string_view plain);
    /// Whether the session is in the middle of one of the peer's handshake messages, such as a ticket, and
    /// can write nothing until that ends.
    bool must_read_first() const;
    /// Tells the peer that all was sent. Its own data can still come.
    void end_output();
    /// `end_output` will then send no close_notify, which would tell the peer that all was sent.
    void note_output_may_be_cut() { output_may_be_cut_ = true; }

    Buffer& wire() { return wire_; }
    State state() const { return state_; }
    bool was_established() const { return was_established_; }

    /// What the client asked for by SNI, and what ALPN settled on. Either may be empty.
    std::string_view server_name() const;
    std::string_view protocol() const;

    /// The client is an authority that has come to see our answer to TLS-ALPN-01. It must not be served.
    bool is_challenge() const { return is_challenge_; }

    /// The peer's certificate in DER, and its subject as RFC 4514 writes it, in ASCII. Empty if it has shown
    /// none.
    std::string peer_certificate() const;
    std::string peer_subject() const;

    /// Why it failed, in an operator's words.
    const std::string& problem() const { return problem_; }
    bool has_refused_certificate() const;
    /// The server has no certificate for the name that we asked for.
    bool has_wrong_name() const { return has_wrong_name_; }

private:
    friend class ClientContext;
    friend class ServerContext;

    static bio_st* new_bio(Session* session);
    void attach();
    static int keep_for_resumption(ssl_st* ssl, ssl_session_st* session);
    void note_result(int result);
    void offer_ticket();
    void release_read_buffer();

    std::shared_ptr<Client> client_;  ///< One of these two is set.
    std::shared_ptr<const ServerContext> server_;
    std::unique_ptr<ssl_st, void (*)(ssl_st*)> ssl_;
    std::string_view unread_;
    Buffer wire_;
    std::string problem_;
    State state_ = State::handshaking;
    bool was_established_ = false;
    bool output_may_be_cut_ = false;
    bool has_written_ = false;
    bool has_wrong_name_ = false;
    bool is_challenge_ = false;
};

}  // namespace evenkeel::tls
