#pragma once

#include <memory>

#include "evenkeel/http/server_connection.h"
#include "frontend.h"

namespace evenkeel::proxy {

/// NTLM and Negotiate authenticate a connection, not a request. A backend connection that has carried
/// either is kept here, for this client alone.
struct PrivateConnection {
    std::shared_ptr<upstream::Member> member;
    http::ConnectionPool idle;
};

/// What the requests of one client connection have in common.
struct Caller {
    Frontend& frontend;
    IpAddress address;
    std::unique_ptr<PrivateConnection> private_connection;
};

/// A client of an HTTP listener.
class HttpClient final : public Client, public http::ServerConnection {
public:
    HttpClient(Frontend& frontend, const IpAddress& peer)
        : ServerConnection(frontend.worker().loop()), caller_{frontend, peer, nullptr} {}

    void wind_down() override { drain(); }
    void disconnect() override { cut(); }

private:
    http::ClientLimits limits() const override;
    void on_request(http::ClientStream& stream, const http::RequestHead& head) override;
    void on_request_done(int status, Duration duration) override;
    void on_closed() override;

    Caller caller_;
};

}  // namespace evenkeel::proxy
