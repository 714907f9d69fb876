#include "probe.h"

#include "evenkeel/base/log.h"
#include "evenkeel/http/connection_pool.h"
#include "evenkeel/net/connection.h"

namespace evenkeel::probe {
namespace {

/// Passes when the backend accepts a connection.
class TcpProbe final : public Probe, net::Connection::Handler {
public:
    TcpProbe(Prober& prober, event::Loop& loop, const SocketAddress& address)
        : Probe(prober), connection_(loop, *this) {
        connection_.connect(address);
    }

private:
    void on_connected() override {
        connection_.close();
        conclude(true, "connection accepted");
    }
    void on_error(int error) override { fail_to_connect(error); }
    std::size_t on_data(std::string_view input) override { return input.size(); }
    void on_eof() override {}

    net::Connection connection_;
};

/// Passes on a 2xx head. A short body is still read, so that the backend sees an orderly close.
class HttpProbe final : public Probe, http::BackendEvents {
public:
    HttpProbe(Prober& prober, event::Loop& loop, const upstream::Backend& backend, std::string_view path)
        : Probe(prober), stream_(&http::dial(loop, backend.address, *this, read_limit)) {
        http::RequestHead head;
        head.method = "GET";
        head.target = path;
        head.fields = {{"Host", backend.default_host()}, {"User-Agent", "evenkeel-probe"}};
        head.keep_alive = false;
        stream_->send_head(head);
        stream_->send_end({});
    }

    ~HttpProbe() override { hang_up(); }

private:
    static constexpr std::size_t read_limit = 65536;

    void on_response_head(const http::ResponseHead& head) override {
        conclude(head.status / 100 == 2, fmt::format("status {}", head.status));
    }

    void on_response_body(std::string_view data) override {
        body_bytes_ += data.size();
        if (body_bytes_ > read_limit) hang_up();
    }

    void on_response_end(http::Trailers /*trailers*/) override { hang_up(); }

    void on_backend_fault(const http::BackendFault& fault) override {
        hang_up();
        if (fault.kind == http::BackendFault::Kind::connect) {
            fail_to_connect(fault.error);
        } else {
            conclude(false, fault.describe());
        }
    }

    void hang_up() {
        if (stream_ != nullptr) std::exchange(stream_, nullptr)->discard();
    }

    http::BackendStream* stream_;
    std::size_t body_bytes_ = 0;
};

}  // namespace

std::unique_ptr<Probe> Probe::start(Prober& prober) {
    if (prober.settings_.type == config::Protocol::tcp) {
        return std::make_unique<TcpProbe>(prober, prober.loop_, prober.backend_.address);
    }
    return std::make_unique<HttpProbe>(prober, prober.loop_, prober.backend_, prober.settings_.path);
}

void Probe::conclude(bool passed, std::string cause) {
    if (prober_.awaits_outcome_) prober_.conclude(passed, std::move(cause));
}

void Probe::fail_to_connect(int error) {
    if (!net::is_local_shortage(error)) {
        conclude(false, errno_text(error));
        return;
    }
    static log::Throttle throttle;
    if (throttle.allows(prober_.loop_.now())) {
        log::warn("skipping probes for a shortage on this machine: {}", errno_text(error));
    }
    prober_.schedule_next();
}

}  // namespace evenkeel::probe
