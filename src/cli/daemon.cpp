#include "daemon.h"

#include "evenkeel/event/timer.h"
#include "evenkeel/http/connection_pool.h"

namespace evenkeel::cli {
namespace {

constexpr Duration patience = 60s;

class Conversation final : http::BackendEvents {
public:
    Conversation(const SocketAddress& address, const http::RequestHead& request)
        : address_(address),
          stream_(http::dial(loop_, {address}, config::HttpVersion::http1, *this, 65536)),
          timer_(loop_, event::Callback::to<&Conversation::on_timeout>(this)) {
        stream_.send_head(request);
        stream_.send_end({});
        timer_.expire_in(patience);
    }

    Result<DaemonReply> finish() {
        while (!is_over_) loop_.run();
        stream_.discard();
        if (problem_.empty()) return reply_;
        return Error{problem_};
    }

private:
    void on_response_head(const http::ResponseHead& head) override { reply_.status = head.status; }
    void on_response_body(std::string_view data) override { reply_.body += data; }
    void on_response_end(http::Trailers /*trailers*/) override { end(""); }
    void on_timeout() {
        end(fmt::format("{} did not answer within {}", address_.to_string(), format_duration(patience)));
    }

    void on_backend_fault(const http::BackendFault& fault) override {
        const bool is_absent = fault.kind == http::BackendFault::Kind::connect;
        end(fmt::format(
            "{} {}: {}",
            is_absent ? "evenkeel is not running, or its admin listener is not at" : "no answer from",
            address_.to_string(), fault.describe()));
    }

    void end(std::string problem) {
        problem_ = std::move(problem);
        is_over_ = true;
        loop_.stop();
    }

    event::Loop loop_;
    SocketAddress address_;
    http::BackendStream& stream_;
    event::Timer timer_;
    DaemonReply reply_;
    std::string problem_;
    bool is_over_ = false;
};

/// A listener on all addresses is reached by loopback.
SocketAddress address_to_dial(const HostPort& listen) {
    const std::optional<IpAddress> ip = IpAddress::parse(listen.host);
    if (ip && !ip->is_unspecified()) return {*ip, listen.port};
    return {IpAddress::parse(ip && !ip->is_v4() ? "::1" : "127.0.0.1").value_or(IpAddress()), listen.port};
}

}  // namespace

Result<DaemonReply> ask_daemon(const config::Admin& admin, std::string_view method, std::string_view target) {
    if (!admin.listen)
        return Error{"the admin listener is off, so the daemon can be reached only by signals"};
    const SocketAddress address = address_to_dial(*admin.listen);
    const std::string host = address.to_string();
    const std::string credentials = admin.token_file ? "Bearer " + admin.token_file->contents : "";

    http::RequestHead request;
    request.method = method;
    request.target = target;
    request.fields = {{"Host", host}, {"Content-Length", "0"}};
    if (admin.token_file) request.fields.push_back({"Authorization", credentials});
    return Conversation(address, request).finish();
}

}  // namespace evenkeel::cli
