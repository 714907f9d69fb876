#include "evenkeel/net/connection.h"
#include "search.h"
#include "types.h"

namespace evenkeel::probe {
namespace {

using Result = Outcome::Result;

/// Passes when the backend accepts a connection, takes `send`, and replies with `expect`.
class TcpProbe final : public Probe, net::Connection::Handler {
public:
    TcpProbe(event::Loop& loop, const Target& target, OnOutcome on_outcome)
        : Probe(loop, target, std::move(on_outcome)),
          search_(check().only_step().bytes_to_expect()),
          connection_(loop, *this),
          alert_timer_(loop, event::Callback::to<&TcpProbe::accept>(this)),
          uses_tls_(target.tls.has_value()) {
        connection_.connect(target.destination());
        connection_.output().append(check().only_step().bytes_to_send());
    }

private:
    void on_connected() override {
        if (!connection_.has_output()) on_drained();
    }

    void on_drained() override {
        if (!search_.is_found() || alert_timer_.is_set()) return;
        if (!uses_tls_) {
            accept();
            return;
        }
        // In TLS 1.3 the alert about a bad or missing client certificate comes only after the handshake.
        connection_.end_output();
        alert_timer_.expire_in(std::min<Duration>(250ms, check().timeout / 2));
    }

    void accept() { finish(Result::passed, "connection accepted"); }

    std::size_t on_data(std::string_view input) override {
        if (search_.is_found()) return input.size();
        search_.feed(input);
        if (search_.is_found()) {
            finish(Result::passed, "got " + search_.describe_wanted());
        } else if (search_.is_exhausted()) {
            finish(Result::failed, search_.describe_miss());
        }
        return input.size();
    }

    void on_eof() override {
        if (alert_timer_.is_set()) accept();
        if (!search_.is_found())
            finish(Result::failed, search_.describe_miss() + " before the connection closed");
    }

    void on_error(const net::Fault& fault) override {
        if (alert_timer_.is_set() && fault.tls == net::Fault::Tls::none) accept();
        if (search_.has_seen_any()) conclude(Result::failed, search_.describe_miss());
        fail(fault);
    }

    void on_deadline() override {
        if (alert_timer_.is_set()) accept();
        const bool is_connected = connection_.has_connected();
        const bool is_in_handshake = connection_.is_shaking_hands();
        if (search_.has_seen_any()) finish(Result::failed, search_.describe_miss());
        connection_.close();
        const std::string before_connecting = is_in_handshake ? "the TLS handshake" : "a connection";
        const std::string after_connecting =
            search_.is_found() ? "it to take what was sent" : search_.describe_wanted();
        time_out(is_connected ? after_connecting : before_connecting);
    }

    void finish(Result result, std::string cause) {
        connection_.close();
        conclude(result, std::move(cause));
    }

    Search search_;
    net::Connection connection_;
    event::Timer alert_timer_;
    bool uses_tls_;
};

}  // namespace

std::unique_ptr<Probe> start_tcp(event::Loop& loop, const Target& target, Probe::OnOutcome on_outcome) {
    if (!target.check->steps.empty() || target.check->expect_regex)
        return start_dialogue(loop, target, std::move(on_outcome));
    return std::make_unique<TcpProbe>(loop, target, std::move(on_outcome));
}

}  // namespace evenkeel::probe
