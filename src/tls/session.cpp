#include "evenkeel/tls/session.h"

#include <openssl/err.h>
#include <openssl/ssl.h>
#include <openssl/x509v3.h>

#include <algorithm>
#include <new>
#include <utility>

#include "errors.h"
#include "evenkeel/base/address.h"

namespace evenkeel::tls {
namespace {

/// A record's header, and its tag and type, with room to spare.
constexpr std::size_t record_overhead = 64;

void expect_name(SSL* ssl, std::string name, bool is_checked) {
    // RFC 6066 allows neither an address nor a final dot in SNI.
    if (IpAddress::parse(name)) {
        if (is_checked) X509_VERIFY_PARAM_set1_ip_asc(SSL_get0_param(ssl), name.c_str());
        return;
    }
    if (name.ends_with('.')) name.pop_back();
    SSL_set_tlsext_host_name(ssl, name.data());
    SSL_set_hostflags(ssl, X509_CHECK_FLAG_NO_PARTIAL_WILDCARDS);
    if (is_checked) SSL_set1_host(ssl, name.c_str());
}

}  // namespace

Session::Session(std::shared_ptr<Client> client, std::string_view preamble, std::string_view protocol)
    : client_(std::move(client)), ssl_(SSL_new(client_->target().context->get()), SSL_free) {
    attach();
    wire_.append(preamble);
    if (protocol.empty() && client_->target().speaks_http2) protocol = "h2";
    if (!protocol.empty()) {
        const std::string list = static_cast<char>(protocol.size()) + std::string(protocol);
        SSL_set_alpn_protos(ssl_.get(), reinterpret_cast<const unsigned char*>(list.data()),
                            static_cast<unsigned>(list.size()));
    }
    SSL_set_verify(ssl_.get(), client_->target().verify ? SSL_VERIFY_PEER : SSL_VERIFY_NONE, nullptr);
    expect_name(ssl_.get(), client_->target().server_name, client_->target().checks_name);
    if (client_->resumable_) {
        // A copy, because OpenSSL spoils a session once it is used, or its connection is cut.
        SSL_SESSION* copy = SSL_SESSION_dup(client_->resumable_.get());
        SSL_set_session(ssl_.get(), copy);
        SSL_SESSION_free(copy);
    }
    note_result(SSL_connect(ssl_.get()));
}

Session::Session(std::shared_ptr<const ServerContext> server)
    : server_(std::move(server)), ssl_(SSL_new(server_->get()), SSL_free) {
    attach();
    SSL_set_accept_state(ssl_.get());
}

Session::~Session() = default;

void Session::attach() {
    BIO* bio = ssl_ ? new_bio(this) : nullptr;
    if (bio == nullptr) throw std::bad_alloc();
    SSL_set_bio(ssl_.get(), bio, bio);
    SSL_set_app_data(ssl_.get(), this);
}

std::string_view Session::server_name() const {
    const char* name = SSL_get_servername(ssl_.get(), TLSEXT_NAMETYPE_host_name);
    return name != nullptr ? name : "";
}

std::string_view Session::protocol() const {
    const unsigned char* name = nullptr;
    unsigned size = 0;
    SSL_get0_alpn_selected(ssl_.get(), &name, &size);
    return {reinterpret_cast<const char*>(name), size};
}

std::string Session::peer_certificate() const {
    const X509* certificate = SSL_get0_peer_certificate(ssl_.get());
    unsigned char* der = nullptr;
    const int size = certificate != nullptr ? i2d_X509(certificate, &der) : 0;
    if (size <= 0) return {};
    std::string bytes(reinterpret_cast<const char*>(der), size);
    OPENSSL_free(der);
    return bytes;
}

std::string Session::peer_subject() const {
    const X509* certificate = SSL_get0_peer_certificate(ssl_.get());
    if (certificate == nullptr) return {};
    const std::unique_ptr<BIO, decltype(&BIO_free)> out(BIO_new(BIO_s_mem()), BIO_free);
    if (!out || X509_NAME_print_ex(out.get(), X509_get_subject_name(certificate), 0, XN_FLAG_RFC2253) <= 0) {
        ERR_clear_error();
        return {};
    }
    std::string text(BIO_ctrl_pending(out.get()), '\0');
    BIO_read(out.get(), text.data(), static_cast<int>(text.size()));
    return text;
}

BIO* Session::new_bio(Session* session) {
    static BIO_METHOD* const method = [] {
        BIO_METHOD* made = BIO_meth_new(BIO_get_new_index() | BIO_TYPE_SOURCE_SINK, "evenkeel");
        BIO_meth_set_read_ex(made, [](BIO* bio, char* data, std::size_t size, std::size_t* count) {
            std::string_view& unread = static_cast<Session*>(BIO_get_data(bio))->unread_;
            *count = unread.copy(data, size);
            unread.remove_prefix(*count);
            BIO_clear_retry_flags(bio);
            if (*count == 0) BIO_set_retry_read(bio);
            return *count == 0 ? 0 : 1;
        });
        BIO_meth_set_write_ex(made, [](BIO* bio, const char* data, std::size_t size, std::size_t* count) {
            static_cast<Session*>(BIO_get_data(bio))->wire_.append({data, size});
            *count = size;
            return 1;
        });
        BIO_meth_set_ctrl(made,
                          [](BIO*, int command, long, void*) { return command == BIO_CTRL_FLUSH ? 1L : 0L; });
        return made;
    }();
    BIO* bio = BIO_new(method);
    if (bio == nullptr) return nullptr;
    BIO_set_data(bio, session);
    BIO_set_init(bio, 1);
    return bio;
}

int Session::keep_for_resumption(SSL* ssl, SSL_SESSION* session) {
    static_cast<Session*>(SSL_get_app_data(ssl))->client_->resumable_.reset(SSL_SESSION_dup(session));
    return 0;
}

void Session::decrypt(std::string_view received, Buffer& plain) {
    unread_ = received;
    if (state_ == State::handshaking) {
        const int result = SSL_do_handshake(ssl_.get());
        note_result(result);
        was_established_ = result == 1;
        if (was_established_) state_ = State::established;
        if (unread_.empty()) release_read_buffer();
    }
    // One record may have begun in an earlier call. If so, the rest of it takes a second read.
    constexpr std::size_t least_room = 1024;
    while (state_ == State::established && (!unread_.empty() || SSL_has_pending(ssl_.get()) == 1)) {
        const std::size_t room = std::max<std::size_t>(unread_.size() + SSL_pending(ssl_.get()), least_room);
        const int count = SSL_read(ssl_.get(), plain.reserve(room), static_cast<int>(room));
        note_result(count);
        if (count <= 0) break;
        plain.commit(static_cast<std::size_t>(count));
    }
    if (plain.empty()) plain.clear();  // What was reserved.
    unread_ = {};
}

/// OpenSSL takes a buffer of 16 KiB for any handshake message, also one that it writes, and gives it back
/// only after a read.
void Session::release_read_buffer() {
    char byte = 0;
    if (state_ == State::established && SSL_has_pending(ssl_.get()) == 0)
        note_result(SSL_peek(ssl_.get(), &byte, 1));
}

bool Session::encrypt(std::string_view plain) {
    if (state_ == State::failed || must_read_first()) return false;
    const bool is_first = !std::exchange(has_written_, true) && server_;
    if (is_first) offer_ticket();
    wire_.reserve(plain.size() + record_overhead * (plain.size() / SSL3_RT_MAX_PLAIN_LENGTH + 1));
    const int result = SSL_write(ssl_.get(), plain.data(), static_cast<int>(plain.size()));
    note_result(result);
    if (is_first) release_read_buffer();
    return result > 0;
}

bool Session::must_read_first() const {
    return state_ == State::established && SSL_in_init(ssl_.get()) == 1;
}

/// A client that only writes would answer an earlier ticket with a reset, and drop what it had yet to send.
void Session::offer_ticket() {
    // A chain of tickets would outlive the client's certificate.
    const bool would_extend_a_login = server_->settings().client_ca && SSL_session_reused(ssl_.get()) == 1;
    if (state_ == State::established && SSL_version(ssl_.get()) == TLS1_3_VERSION && !would_extend_a_login)
        SSL_new_session_ticket(ssl_.get());
}

void Session::end_output() {
    if (!was_established_ || state_ == State::failed || output_may_be_cut_ ||
        (SSL_get_shutdown(ssl_.get()) & SSL_SENT_SHUTDOWN) != 0)
        return;
    SSL_shutdown(ssl_.get());
    ERR_clear_error();
}

bool Session::has_refused_certificate() const {
    return !was_established_ && (server_ || client_->target().verify) &&
           SSL_get_verify_result(ssl_.get()) != X509_V_OK;
}

void Session::note_result(int result) {
    const int error = result > 0 ? SSL_ERROR_NONE : SSL_get_error(ssl_.get(), result);
    if (error == SSL_ERROR_NONE || error == SSL_ERROR_WANT_READ) return;
    if (error == SSL_ERROR_ZERO_RETURN && was_established_) {
        state_ = State::peer_closed;
        return;
    }
    state_ = State::failed;
    const long verdict = SSL_get_verify_result(ssl_.get());
    has_wrong_name_ = verdict == X509_V_ERR_HOSTNAME_MISMATCH || verdict == X509_V_ERR_IP_ADDRESS_MISMATCH ||
                      ERR_GET_REASON(ERR_peek_error()) == SSL_R_TLSV1_UNRECOGNIZED_NAME;
    problem_ = take_error(server_ != nullptr);
    if (has_refused_certificate())
        problem_ = describe_refusal(verdict, client_ ? client_->target().server_name : "");
    if (client_) client_->resumable_.reset();
}

}  // namespace evenkeel::tls
