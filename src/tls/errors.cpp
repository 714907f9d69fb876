#include "errors.h"

#include <fmt/format.h>
#include <openssl/err.h>
#include <openssl/ssl.h>

namespace evenkeel::tls {

std::string take_error(bool peer_is_client) {
    const unsigned long error = ERR_get_error();
    ERR_clear_error();
    if (ERR_GET_LIB(error) == ERR_LIB_SSL && ERR_GET_REASON(error) == SSL_R_CERT_CB_ERROR)
        return "there is no certificate yet; evenkeel certificates says why";
    switch (!peer_is_client && ERR_GET_LIB(error) == ERR_LIB_SSL ? ERR_GET_REASON(error) : 0) {
        case SSL_R_WRONG_VERSION_NUMBER:
        case SSL_R_PACKET_LENGTH_TOO_LONG: return "the backend does not speak TLS on this port";
        case SSL_R_UNSUPPORTED_PROTOCOL:
        case SSL_R_TLSV1_ALERT_PROTOCOL_VERSION: return "the backend speaks neither TLS 1.2 nor 1.3";
        case SSL_R_TLSV13_ALERT_CERTIFICATE_REQUIRED: return "the backend requires a client certificate";
        case SSL_R_TLSV1_ALERT_UNKNOWN_CA:
        case SSL_R_SSLV3_ALERT_BAD_CERTIFICATE:
        case SSL_R_SSLV3_ALERT_CERTIFICATE_UNKNOWN:
        case SSL_R_SSLV3_ALERT_UNSUPPORTED_CERTIFICATE: return "the backend refused our client certificate";
        case SSL_R_SSLV3_ALERT_CERTIFICATE_EXPIRED:
            return "the backend says that our client certificate has expired";
        case SSL_R_TLSV1_UNRECOGNIZED_NAME:
            return "the backend does not know the server name that we asked for";
        case SSL_R_SSLV3_ALERT_HANDSHAKE_FAILURE:
            return "the backend refused the handshake; it may want a client certificate, or other ciphers";
        default: break;
    }
    const char* reason = ERR_reason_error_string(error);
    return reason != nullptr ? reason : "unknown error";
}

std::string describe_refusal(long code, std::string_view server_name) {
    switch (code) {
        case X509_V_ERR_CERT_HAS_EXPIRED: return "certificate expired";
        case X509_V_ERR_CERT_NOT_YET_VALID: return "certificate not valid yet";
        case X509_V_ERR_HOSTNAME_MISMATCH:
        case X509_V_ERR_IP_ADDRESS_MISMATCH:
            return fmt::format("certificate name mismatch: it is not for {}", server_name);
        case X509_V_ERR_DEPTH_ZERO_SELF_SIGNED_CERT: return "certificate not trusted: it is self-signed";
        case X509_V_ERR_SELF_SIGNED_CERT_IN_CHAIN:
        case X509_V_ERR_UNABLE_TO_GET_ISSUER_CERT:
        case X509_V_ERR_UNABLE_TO_GET_ISSUER_CERT_LOCALLY:
        case X509_V_ERR_UNABLE_TO_VERIFY_LEAF_SIGNATURE:
            return "certificate not trusted: its issuer is unknown";
        default: return fmt::format("certificate refused: {}", X509_verify_cert_error_string(code));
    }
}

}  // namespace evenkeel::tls
