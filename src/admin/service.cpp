#include "evenkeel/admin/service.h"

#include "access.h"
#include "dashboard.h"
#include "evenkeel/base/uri.h"
#include "evenkeel/http/server_connection.h"
#include "event_stream.h"
#include "self_report.h"

namespace evenkeel::admin {
namespace {

/// Past this, the client that has been silent for longest is cut, so that /health stays reachable.
constexpr int most_clients = 128;
constexpr std::size_t largest_body = 65536;
/// Further requests wait on the admin thread, so that they cannot keep the main thread from its signals.
constexpr int most_delegated = 3;

}  // namespace

/// A client owns itself until its connection closes.
class Service::Client final : public Link<Client>,
                              public event::Disposable,
                              public http::ServerConnection,
                              http::ClientEvents {
public:
    Client(Service& service, const IpAddress& peer)
        : ServerConnection(service.loop_), service_(service), peer_(peer) {}

    void respond(Response response) {
        std::vector<http::Field> fields{{"Cache-Control", "no-store"}, {"X-Content-Type-Options", "nosniff"}};
        for (const auto& [name, value] : response.fields) fields.push_back({name, value});
        forget_request();
        if (response.pieces.empty()) {
            std::exchange(stream_, nullptr)
                ->reply({response.status, response.body, {}, response.content_type, fields});
            return;
        }
        http::ResponseHead head{{}, response.status, "OK"};
        head.fields = std::move(fields);
        head.framing = http::Framing::length;
        for (const std::string& piece : response.pieces) head.content_length += piece.size();
        const std::string length = std::to_string(head.content_length);
        const std::string date = format_http_date(WallClock::now());
        head.fields.insert(
            head.fields.end(),
            {{"Date", date}, {"Content-Type", response.content_type}, {"Content-Length", length}});
        stream_->send_head(head);
        unsent_.emplace();
        if (!is_head_)
            std::move(response.pieces.rbegin(), response.pieces.rend(), std::back_inserter(*unsent_));
        on_client_drained();
    }

    /// An event stream's client resumes by itself.
    void end_event_stream() {
        if (!event_stream_) return;
        end_response();
    }

    Request request;
    std::uint64_t request_id = 0;  ///< Once the request is whole, and until it is answered.
    bool is_waiting = false;       ///< To be delegated.

private:
    http::ClientLimits limits() const override { return {16384, 10s, 60s}; }

    void on_request(http::ClientStream& stream, const http::RequestHead& head) override {
        stream_ = &stream;
        stream.attach(*this);
        service_.clients_.push_back(*this);
        is_head_ = head.method == "HEAD";
        request = {std::string(is_head_ ? "GET" : head.method),
                   std::string(head.target.substr(0, head.target.find('?'))),
                   {},
                   std::string(query_of(head.target))};
        const bool is_health = request.path == "/health";
        if (is_health || request.path == "/ready") {
            const Response report =
                is_health ? get_health(service_.status_, service_.watchdog_) : get_ready(service_.status_);
            respond(request.method == "GET" ? report : wrong_method("GET, HEAD"));
        } else if (const std::optional<Response> file = dashboard_file(request.path)) {
            respond(request.method == "GET" ? *file : wrong_method("GET, HEAD"));
        } else if (const std::optional<Response> refusal =
                       refusal_of(head, request.path, peer_, service_.token_)) {
            respond(*refusal);
        } else if (EventStream::is_wanted_by(head) && request.path == "/api/v1/events") {
            const Result<std::uint64_t> start = EventStream::start_for(head, service_.status_.events);
            if (start) event_stream_.emplace(loop(), stream, service_.status_.events, *start);
            if (!start) respond(error_response(400, start.error().message));
        } else if (!http::has_body(head)) {
            on_request_end({});
        } else {
            body_timer_.expire_in(limits().header_timeout);
            if (head.expects_continue) stream.send_interim({{}, 100, "Continue"});
        }
    }

    void on_request_body(std::string_view data) override {
        request.body += data;
        if (request.body.size() > largest_body)
            respond(error_response(413, "the body is larger than 64 KiB"));
    }

    void on_request_end(http::Trailers /*trailers*/) override {
        body_timer_.cancel();
        request_id = ++service_.last_request_id_;
        is_waiting = true;
        service_.delegate_waiting();
    }

    void on_body_timeout() { respond(error_response(408, "the body took too long")); }

    void on_client_drained() override {
        if (!unsent_) return;
        for (; !unsent_->empty() && !stream_->is_congested(); unsent_->pop_back())
            stream_->send_body(unsent_->back());
        if (unsent_->empty()) end_response();
    }

    void end_response() {
        forget_request();
        stream_->send_end({});
        std::exchange(stream_, nullptr)->release();
    }

    void on_client_gone() override { forget_request(); }

    void forget_request() {
        event_stream_.reset();
        unsent_.reset();
        body_timer_.cancel();
        request_id = 0;
        is_waiting = false;
    }

    void on_closed() override {
        unlink();
        service_.status_.admin_clients.release();
        if (service_.acceptor_) service_.acceptor_->keep_descriptors_in_reserve();
        loop().dispose(std::unique_ptr<Disposable>(this));
    }

    Service& service_;
    IpAddress peer_;
    http::ClientStream* stream_ = nullptr;
    std::optional<EventStream> event_stream_;
    std::optional<std::vector<std::string>> unsent_;  ///< The next piece is last.
    bool is_head_ = false;
    event::Timer body_timer_{loop(), event::Callback::to<&Client::on_body_timeout>(this)};
};

Service::Service(event::Loop& loop, Status* status, Delegate delegate)
    : loop_(loop), status_(*status), delegate_(std::move(delegate)), watchdog_(loop, status->vitals) {
    status_.admin_clients.set(most_clients + 1);
}

Service::~Service() {
    clients_.for_each([](Client& client) { client.cut(); });
}

void Service::configure(const net::SharedSocket& socket, const config::Admin& settings,
                        watchdog::Expectations expectations) {
    watchdog_.expect(std::move(expectations));
    const auto token = settings.token_file ? std::optional(settings.token_file->contents) : std::nullopt;
    const bool keeps_socket = acceptor_ && acceptor_->socket() == socket;
    if (std::exchange(token_, token) != token || !keeps_socket)
        clients_.for_each([](Client& client) { client.end_event_stream(); });
    if (keeps_socket) return;
    acceptor_.reset();
    clients_.for_each([](Client& client) { client.drain(); });
    if (!socket) return;
    acceptor_ = std::make_unique<net::Acceptor>(loop_, socket, status_.admin_clients,
                                                [this](Fd fd, const IpAddress& peer) {
                                                    if (status_.admin_clients.open() > most_clients)
                                                        clients_.front().cut();
                                                    auto* client = new Client(*this, peer);
                                                    clients_.push_back(*client);
                                                    client->start({std::move(fd)});
                                                });
    acceptor_->keep_descriptors_in_reserve();
}

void Service::delegate_waiting() {
    const auto count_for = [this](const Client& client) -> int& {
        return delegated_[client.request.method == "GET" ? 1 : 0];
    };
    // The list is in order of the clients' latest requests.
    Client* oldest = clients_.find(
        [&](const Client& client) { return client.is_waiting && count_for(client) < most_delegated; });
    if (oldest == nullptr) return;
    int& count = ++count_for(*oldest);
    oldest->is_waiting = false;
    delegate_(std::move(oldest->request),
              [this, &count, &loop = loop_, request_id = oldest->request_id](Response response) {
                  loop.post([this, &count, request_id, response = std::move(response)]() mutable {
                      --count;
                      deliver(request_id, std::move(response));
                  });
              });
}

void Service::deliver(std::uint64_t request_id, Response response) {
    if (Client* requester =
            clients_.find([&](const Client& client) { return client.request_id == request_id; }))
        requester->respond(std::move(response));
    delegate_waiting();
}

}  // namespace evenkeel::admin
