#include "daemon.h"

#include <fmt/format.h>

#include <thread>

#include "evenkeel/base/uri.h"
#include "evenkeel/event/timer.h"
#include "evenkeel/http/connection_pool.h"

namespace evenkeel::cli {
namespace {

constexpr Duration time_limit = 60s;

/// A listener on all addresses is reached by loopback.
SocketAddress address_to_dial(const HostPort& listen) {
    const std::optional<IpAddress> ip = IpAddress::parse(listen.host);
    if (ip && !ip->is_unspecified()) return {*ip, listen.port};
    return {IpAddress::parse(ip && !ip->is_v4() ? "::1" : "127.0.0.1").value_or(IpAddress()), listen.port};
}

class HttpRequest final : http::BackendEvents {
public:
    /// Gets a successful reply's body so far, and may consume its start.
    using OnData = std::function<void(std::string& received)>;

    explicit HttpRequest(const config::Admin& admin, OnData on_data = nullptr)
        : admin_(admin),
          on_data_(std::move(on_data)),
          timer_(loop_, event::Callback::to<&HttpRequest::on_timeout>(this)) {}

    Result<Json, Refusal> perform(std::string_view method, const std::string& route,
                                  std::vector<http::Field> fields, const std::string& body) {
        if (!admin_.listen)
            return Refusal{
                "the admin listener is off, so the daemon can be reached only by signals, or with --pid"};
        const SocketAddress address = address_to_dial(*admin_.listen);
        host_ = address.to_string();
        const std::string target = route.starts_with('/') ? route : "/api/v1/" + route;
        const std::string length = std::to_string(body.size());
        const std::string credentials = admin_.token_file ? "Bearer " + admin_.token_file->contents : "";

        http::RequestHead request;
        request.method = method;
        request.target = target;
        request.fields = std::move(fields);
        request.fields.insert(request.fields.begin(), {{"Host", host_}, {"Content-Length", length}});
        if (admin_.token_file) request.fields.push_back({"Authorization", credentials});
        http::BackendStream& stream =
            http::dial(loop_, {address}, config::HttpVersion::http1, *this, http::largest_own_head);
        stream.send_head(request);
        stream.send_body(body);
        stream.send_end({});
        timer_.expire_in(time_limit);
        loop_.run();
        stream.discard();
        if (failure_) return *failure_;
        return read_reply();
    }

private:
    Result<Json, Refusal> read_reply() const {
        const Json body = Json::parse(received_, nullptr, false);
        if (status_ == 200 && !body.is_discarded()) return body;
        if (body.contains("uptime_seconds")) return Refusal{body.at("status"), status_};  // From /health.
        if (!body.contains("error"))
            return Refusal{fmt::format("{} is not evenkeel's admin listener: it answered {}", host_, status_),
                           status_};
        const std::string_view hint =
            status_ == 401
                ? "\nName the daemon's config with -c. If the token is new, the daemon learns it from SIGHUP."
                : "";
        return Refusal{body.at("error").get<std::string>() + std::string(hint), status_, false,
                       status_ == 503, body.value("bad_config", false)};
    }

    void on_response_head(const http::ResponseHead& head) override { status_ = head.status; }

    void on_response_body(std::string_view data) override {
        received_ += data;
        timer_.expire_in(time_limit);
        if (on_data_ && status_ == 200) on_data_(received_);
    }

    void on_response_end(http::Trailers /*trailers*/) override { loop_.stop(); }
    void on_timeout() {
        fail({fmt::format("{} did not answer within {}", host_, format_duration(time_limit))});
    }

    void on_backend_fault(const http::BackendFault& fault) override {
        const bool is_absent = fault.kind == http::BackendFault::Kind::connect;
        fail({fmt::format(
                  "{} {}: {}",
                  is_absent ? "evenkeel is not running, or its admin listener is not at" : "no answer from",
                  host_, fault.describe()),
              0, is_absent, !is_absent});
    }

    void fail(Refusal failure) {
        failure_ = std::move(failure);
        loop_.post([this] { loop_.stop(); });
    }

    const config::Admin& admin_;
    OnData on_data_;
    event::Loop loop_;
    event::Timer timer_;
    std::string host_;
    int status_ = 0;
    std::string received_;
    std::optional<Refusal> failure_;
};

}  // namespace

Result<Json, Refusal> Daemon::ask(std::string_view method, const std::string& route, const Json& body) const {
    return HttpRequest(admin_).perform(
        method, route, {}, body.is_null() ? "" : body.dump(-1, ' ', false, Json::error_handler_t::replace));
}

Result<Json, Refusal> Daemon::ask_with_retries(std::string_view method, const std::string& route,
                                               const Json& body) const {
    for (int tries_left = 20;; --tries_left) {
        Result<Json, Refusal> reply = ask(method, route, body);
        if (reply || tries_left == 0 || !reply.error().is_transient) return reply;
        std::this_thread::sleep_for(100ms);
    }
}

Refusal Daemon::follow_events(std::uint64_t seq, const std::function<void(const Json&)>& on_event) const {
    const auto take_lines = [&](std::string& received) {
        constexpr std::string_view prefix = "data: ";
        for (std::size_t end = received.find('\n'); end != std::string::npos; end = received.find('\n')) {
            const Json event = Json::parse(
                received.starts_with(prefix) ? received.substr(prefix.size(), end - prefix.size()) : "",
                nullptr, false);
            if (event.is_object()) on_event(event);
            received.erase(0, end + 1);
        }
    };
    const std::string last = std::to_string(seq);
    const auto end =
        HttpRequest(admin_, take_lines)
            .perform("GET", "events", {{"Accept", "text/event-stream"}, {"Last-Event-ID", last}}, "");
    return end || end.error().status == 200 ? Refusal{"the daemon has ended the stream", 200} : end.error();
}

std::string backend_route(const std::string& id) {
    return "backends/" + percent_encoded(id, "/%?#");
}

void Warnings::print_new(const Json& warnings) {
    for (const Json& each : warnings) {
        if (printed_.insert(each.get<std::string>()).second)
            fmt::print(stderr, "warning: {}\n", each.get<std::string>());
    }
}

}  // namespace evenkeel::cli
