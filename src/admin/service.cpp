#include "evenkeel/admin/service.h"

#include <nlohmann/json.hpp>

#include <array>

#include "evenkeel/http/server_connection.h"
#include "version.h"

namespace evenkeel::admin {
namespace {

constexpr int most_clients = 128;
constexpr std::string_view json_type = "application/json";

void reply_error(http::ClientStream& stream, int status, std::string_view message,
                 std::span<const http::Field> fields = {}) {
    stream.reply({status, nlohmann::json{{"error", message}}.dump() + "\n", {}, json_type, fields});
}

void reply_health(http::ClientStream& stream, const Status& status, TimePoint now) {
    const bool is_healthy = status.is_healthy;
    const bool is_draining = status.is_draining;
    const std::string_view when_healthy = is_draining ? "draining" : "healthy";
    const nlohmann::json body{
        {"status", is_healthy ? when_healthy : "unhealthy"},
        {"version", EVENKEEL_VERSION},
        {"uptime_seconds", (now - status.started) / 1s},
        {"ready", is_healthy && !is_draining},
    };
    stream.reply({is_healthy ? 200 : 503, body.dump() + "\n", {}, json_type});
}

}  // namespace

/// It owns itself until it closes.
class Service::Client final : public Link<Client>,
                              public event::Disposable,
                              public http::ServerConnection,
                              http::ClientEvents {
public:
    explicit Client(Service& service) : ServerConnection(service.loop_), service_(service) {}

    /// A scrape that began before this client asked could show it the past.
    void offer_metrics(const std::string& text) {
        if (scraping_ == nullptr) return;
        if (asked_after_scrape_ == service_.scrapes_begun_) {
            service_.is_awaited_ = true;
        } else {
            std::exchange(scraping_, nullptr)
                ->reply({200, text, {}, "text/plain; version=0.0.4; charset=utf-8"});
        }
    }

private:
    http::ClientLimits limits() const override { return {16384, 10s, 60s}; }

    void on_request(http::ClientStream& stream, const http::RequestHead& head) override {
        const std::string_view path = head.target.substr(0, head.target.find('?'));
        if (path != "/health" && path != "/metrics") {
            reply_error(stream, 404, "no such route; there are /health and /metrics");
        } else if (head.method != "GET" && head.method != "HEAD") {
            reply_error(stream, 405, "only GET and HEAD are allowed here",
                        std::array{http::Field{"Allow", "GET, HEAD"}});
        } else if (path == "/health") {
            reply_health(stream, service_.status_, loop().now());
        } else {
            stream.attach(*this);
            scraping_ = &stream;
            asked_after_scrape_ = service_.scrapes_begun_;
            service_.is_awaited_ = true;
            service_.begin_scrape();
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
    void on_client_gone() override { scraping_ = nullptr; }

    Service& service_;
    http::ClientStream* scraping_ = nullptr;
    std::uint64_t asked_after_scrape_ = 0;
};

Service::Service(event::Loop& loop, Status* status, std::function<void()> request_metrics)
    : loop_(loop),
      status_(*status),
      request_metrics_(std::move(request_metrics)),
      heartbeats_(loop, *status) {
    limit_.set(most_clients);
}

Service::~Service() {
    clients_.for_each([](Client& client) { client.cut(); });
}

void Service::listen(net::SharedSocket socket) {
    acceptor_.reset();
    if (!socket) return;
    acceptor_ =
        std::make_unique<net::Acceptor>(loop_, std::move(socket), limit_, [this](Fd fd, const IpAddress&) {
            auto* client = new Client(*this);
            clients_.push_back(*client);
            client->start(std::move(fd), nullptr);
        });
}

void Service::begin_scrape() {
    if (is_rendering_ || !std::exchange(is_awaited_, false)) return;
    is_rendering_ = true;
    ++scrapes_begun_;
    request_metrics_();
}

void Service::deliver_metrics(const std::string& text) {
    is_rendering_ = false;
    clients_.for_each([&](Client& client) { client.offer_metrics(text); });
    begin_scrape();
}

}  // namespace evenkeel::admin
