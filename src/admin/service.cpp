#include "evenkeel/admin/service.h"

#include <array>

#include "access.h"
#include "evenkeel/http/server_connection.h"
#include "json.h"
#include "version.h"

namespace evenkeel::admin {
namespace {

constexpr int most_clients = 128;
/// The rest wait here, so that they cannot keep the main thread from its signals.
constexpr int most_delegated = 3;

Response health_of(const Status& status, TimePoint now) {
    const bool is_healthy = status.is_healthy;
    const bool is_draining = status.is_draining;
    const std::string_view when_healthy = is_draining ? "draining" : "healthy";
    const Json body{
        {"status", is_healthy ? when_healthy : "unhealthy"},
        {"version", EVENKEEL_VERSION},
        {"uptime_seconds", (now - status.started) / 1s},
        {"ready", is_healthy && !is_draining},
    };
    return json_response(body, is_healthy ? 200 : 503);
}

}  // namespace

/// It owns itself until it closes.
class Service::Client final : public Link<Client>,
                              public event::Disposable,
                              public http::ServerConnection,
                              http::ClientEvents {
public:
    Client(Service& service, const IpAddress& peer)
        : ServerConnection(service.loop_), service_(service), peer_(peer) {}

    void respond(const Response& response) {
        const std::array allow{http::Field{"Allow", response.allowed_methods}};
        ticket = 0;
        std::exchange(stream_, nullptr)
            ->reply({response.status,
                     response.body,
                     {},
                     response.content_type,
                     std::span(allow).first(response.allowed_methods.empty() ? 0 : 1)});
    }

    std::optional<Request> waiting;
    std::uint64_t ticket = 0;  ///< Of the request that is waiting or delegated.

private:
    http::ClientLimits limits() const override { return {16384, 10s, 60s}; }

    void on_request(http::ClientStream& stream, const http::RequestHead& head) override {
        stream_ = &stream;
        stream.attach(*this);
        Request request{std::string(head.method == "HEAD" ? "GET" : head.method),
                        std::string(head.target.substr(0, head.target.find('?')))};
        if (const std::optional<Response> refusal = refusal_of(head, request.path, peer_)) {
            respond(*refusal);
        } else if (request.path == "/health") {
            respond(request.method == "GET" ? health_of(service_.status_, loop().now())
                                            : wrong_method("GET, HEAD"));
        } else {
            waiting = std::move(request);
            ticket = ++service_.tickets_;
            service_.delegate_waiting();
        }
    }

    void on_closed() override {
        unlink();
        service_.limit_.release();
        loop().dispose(std::unique_ptr<Disposable>(this));
    }

    void on_request_body(std::string_view /*data*/) override {}
    void on_request_end(http::Trailers /*trailers*/) override {}
    void on_client_drained() override {}
    void on_client_gone() override {
        waiting.reset();
        ticket = 0;
    }

    Service& service_;
    IpAddress peer_;
    http::ClientStream* stream_ = nullptr;
};

Service::Service(event::Loop& loop, Status* status, Delegate delegate)
    : loop_(loop), status_(*status), delegate_(std::move(delegate)), heartbeats_(loop, *status) {
    limit_.set(most_clients);
}

Service::~Service() {
    clients_.for_each([](Client& client) { client.cut(); });
}

void Service::listen(net::SharedSocket socket) {
    acceptor_.reset();
    if (!socket) return;
    acceptor_ = std::make_unique<net::Acceptor>(loop_, std::move(socket), limit_,
                                                [this](Fd fd, const IpAddress& peer) {
                                                    auto* client = new Client(*this, peer);
                                                    clients_.push_back(*client);
                                                    client->start(std::move(fd), nullptr);
                                                });
}

void Service::delegate_waiting() {
    Client* oldest = nullptr;
    clients_.for_each([&](Client& client) {
        if (client.waiting && (oldest == nullptr || client.ticket < oldest->ticket)) oldest = &client;
    });
    if (oldest == nullptr || delegated_ == most_delegated) return;
    ++delegated_;
    delegate_(std::exchange(oldest->waiting, std::nullopt).value_or(Request()),
              [this, &loop = loop_, ticket = oldest->ticket](Response response) {
                  loop.post([this, ticket, response = std::move(response)] { deliver(ticket, response); });
              });
}

void Service::deliver(std::uint64_t ticket, const Response& response) {
    --delegated_;
    clients_.for_each([&](Client& client) {
        if (client.ticket == ticket) client.respond(response);
    });
    delegate_waiting();
}

}  // namespace evenkeel::admin
