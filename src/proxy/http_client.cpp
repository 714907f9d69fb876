#include "http_client.h"

#include "dispatch.h"
#include "evenkeel/http/http2_server.h"
#include "evenkeel/http/server_connection.h"

namespace evenkeel::proxy {
namespace {

template <typename Connection>
class HttpClient : public Client, public Connection {
public:
    HttpClient(Frontend& frontend, const IpAddress& peer)
        : Connection(frontend.worker().loop()), downstream_{frontend, peer} {}

    void drain() override { Connection::drain(); }
    void disconnect() override { Connection::cut(); }

protected:
    Downstream downstream_;

private:
    http::ClientLimits limits() const override {
        const config::Listener& settings = downstream_.frontend.settings();
        return {static_cast<std::size_t>(settings.max_header_bytes), settings.header_timeout,
                settings.idle_timeout, settings.abort_on_close};
    }

    void on_request(http::ClientStream& stream, const http::RequestHead& head) override {
        dispatch(downstream_, stream, head);
    }

    void on_refusal(http::ClientStream& stream, const http::Reply& reply) override {
        refuse(downstream_, stream, reply);
    }

    void on_request_done(int status, Duration duration, http::Accounting accounting) override {
        downstream_.frontend.worker().note_work();
        stats::RequestStats& stats =
            accounting.stats != nullptr ? *accounting.stats : *downstream_.frontend.target().stats;
        stats.statuses.add(status);
        stats.durations.observe(duration);

        std::unique_ptr<access::Entry> entry(accounting.entry);
        if (!entry) {  // It was given up before it could be read, if there is a log at all.
            entry = downstream_.frontend.worker().log_buffer().begin(downstream_.address);
            if (!entry) return;
            entry->began -= duration;
            if (status == 0 || status >= 400) entry->error = "http_request_error";
        }
        entry->status = status;
        downstream_.frontend.record(std::move(entry));
    }

    void on_closed() override {
        downstream_.private_connections.reset();
        downstream_.frontend.remove_client(*this);
    }
};

class Http2Client final : public HttpClient<http::Http2Server> {
public:
    using HttpClient::HttpClient;

private:
    void on_misbehaviour(std::string_view problem) override {
        downstream_.frontend.log_client_error(downstream_.address, "HTTP/2: " + std::string(problem));
    }
};

template <typename Kind>
Client& serve(Frontend& frontend, net::Transport transport, const IpAddress& peer) {
    auto* client = new Kind(frontend, peer);
    frontend.add_client(*client);
    client->start(std::move(transport));
    return *client;
}

class Http1Client final : public HttpClient<http::ServerConnection> {
public:
    using HttpClient::HttpClient;

private:
    bool takes_http2() const override { return true; }

    void on_http2(net::Transport transport) override {
        downstream_.frontend.replace(
            *this, serve<Http2Client>(downstream_.frontend, std::move(transport), downstream_.address));
    }
};

}  // namespace

Client& serve_http(Frontend& frontend, net::Transport transport, const IpAddress& peer) {
    const bool asked_for_http2 = transport.tls && transport.tls->protocol() == "h2";
    return (asked_for_http2 ? serve<Http2Client> : serve<Http1Client>)(frontend, std::move(transport), peer);
}

}  // namespace evenkeel::proxy
