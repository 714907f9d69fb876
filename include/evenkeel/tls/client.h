#pragma once

#include <cstdint>
#include <memory>
#include <optional>
#include <string>
#include <string_view>

#include "evenkeel/base/non_movable.h"
#include "evenkeel/base/result.h"

struct ssl_ctx_st;
struct ssl_session_st;

namespace evenkeel::tls {

/// The contents of PEM files.
struct Credentials {
    std::optional<std::string> ca;  ///< Without it, the system's.
    std::optional<std::string> cert;
    std::optional<std::string> key;

    bool operator==(const Credentials&) const = default;
};

struct CredentialFlaw {
    std::string_view file;  ///< "ca", "cert" or "key".
    std::string problem;
};

std::optional<CredentialFlaw> find_flaw(const Credentials& credentials);

/// The authorities that we trust, and our own certificate. It never changes, and all threads share it.
class ClientContext : NonMovable {
public:
    /// `credentials` must have been validated.
    explicit ClientContext(Credentials credentials);

    /// Whether a context made now from these credentials would be the same.
    bool is_current_for(const Credentials& credentials) const;

    ssl_ctx_st* get() const { return context_.get(); }

private:
    Credentials credentials_;
    std::int64_t system_ca_stamp_;
    std::unique_ptr<ssl_ctx_st, void (*)(ssl_ctx_st*)> context_;
};

/// The identity of a connection to a server. A connection is reused only for an equal target.
struct Target {
    std::shared_ptr<const ClientContext> context;
    std::string server_name;  ///< A host name or an IP address.
    bool verify = true;
    bool speaks_http2 = false;
    bool checks_name = true;  ///< Without this, any certificate from its authorities will do.

    bool operator==(const Target&) const = default;
};

/// A target, and the session that its next connection resumes. It stays on one thread.
class Client : NonMovable {
public:
    explicit Client(Target target);

    const Target& target() const { return target_; }

private:
    friend class Session;

    Target target_;
    std::unique_ptr<ssl_session_st, void (*)(ssl_session_st*)> resumable_;
};

}  // namespace evenkeel::tls
