#pragma once

#include <functional>
#include <memory>
#include <optional>
#include <string>

#include "evenkeel/acme/messages.h"
#include "evenkeel/config/acme.h"
#include "evenkeel/discovery/resolver.h"
#include "evenkeel/http/client.h"
#include "key.h"

namespace evenkeel::acme {

/// Looks up the authority's hosts, which its answers may add to.
class Hosts {
public:
    Hosts(event::Loop& loop, const config::Dns& settings);

    /// Nothing while the first lookup is under way.
    std::optional<std::vector<IpAddress>> addresses_of(const std::string& host);

private:
    std::set<std::string> names_;
    discovery::Resolver resolver_;
};

/// The authority, and as much as we have learnt of it.
struct Authority {
    config::Acme settings;
    std::shared_ptr<const tls::ClientContext> tls_context = nullptr;
    std::shared_ptr<Hosts> hosts = nullptr;
    std::optional<Directory> directory = {};
    std::optional<Key> account_key = {};
    std::string account_url = {};
    std::size_t address_turn = 0;  ///< Goes up with each failure to get the directory.
};

struct Failure {
    /// Whether the same request would fail again.
    bool is_refusal() const {
        return status / 100 == 4 && status != 408 && status != 429 && type != "badNonce" &&
               type != "rateLimited";
    }

    std::string text;
    int status = 0;  ///< 0 without a response.
    std::string type = {};
    std::optional<Duration> retry_after = {};
};

/// A 2xx response.
struct Reply {
    std::string body;
    std::string location;
    std::optional<Duration> retry_after;
};

/// Makes requests to an authority, one at a time. Callbacks come from the loop, and may make the next one.
class Client : public event::Disposable, NonMovable {
public:
    using Then = std::function<void(const Result<Reply, Failure>&)>;
    using Done = std::function<void(const Result<std::monostate, Failure>&)>;

    Client(event::Loop& loop, Authority authority);

    const Authority& authority() const { return authority_; }

    void get(const std::string& url, Then then);
    /// Signs the payload. An empty one only reads the resource.
    void post(const std::string& url, const std::string& payload, const Then& then);

    /// These fill in `authority`. The account needs the directory and the key.
    void find_directory(const Done& done);
    void find_account(const Done& done);

private:
    void post(const std::string& url, const std::string& payload, int tries_left, const Then& then);
    void create_account(const Done& done);
    void use_account(const Reply& reply, const Done& done);
    void send(const std::string& url, http::Client::Request request, Then then);
    void send_once_resolved();
    Result<Reply, Failure> outcome_of(const Result<http::Client::Response>& response);

    Authority authority_;
    std::string nonce_;
    Result<config::Url> url_;
    http::Client::Request request_;
    Then then_;
    http::Client http_;
    event::Timer timer_;
};

}  // namespace evenkeel::acme
