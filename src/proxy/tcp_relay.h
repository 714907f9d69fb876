#pragma once

#include <memory>

#include "evenkeel/upstream/lease.h"
#include "frontend.h"

namespace evenkeel::proxy {

/// A client of a TCP listener, and its connection to a backend. Each direction ends on its own.
class TcpRelay final : public Client, upstream::Lease::Holder, upstream::Selector::Waiter {
public:
    explicit TcpRelay(Frontend& frontend);

    /// Either `send_to` or `close` must follow.
    void start(net::Transport transport, const IpAddress& peer, std::string_view server_name);
    void log_route(const std::string& name) {
        if (log_entry_) log_entry_->route = name;
    }
    void send_to(std::shared_ptr<upstream::Pool> pool);
    /// `error` is for the access log.
    void close(std::string_view error = {});

    void disconnect() override;

private:
    struct Side final : net::Connection::Handler, event::Disposable {
        explicit Side(TcpRelay& owner) : relay(owner), connection(owner.frontend_.worker().loop(), *this) {}

        std::size_t on_data(std::string_view input) override { return relay.forward(*this, input); }
        void on_eof() override { relay.on_eof(*this); }
        void on_error(const net::Fault& fault) override { relay.on_error(*this, fault); }
        void on_connected() override { relay.on_connected(); }
        void on_drained() override { relay.on_drained(*this); }
        void on_blocked() override { relay.restart_timer(); }
        void on_input_held() override { relay.on_input_held(); }
        net::Connection::SpliceTarget splice_target() override {
            return {&relay.other(*this).connection, UINT64_MAX};
        }
        void on_spliced(std::size_t count) override { relay.note_passed(*this, count); }

        TcpRelay& relay;
        net::Connection connection;
        bool has_spoken = false;
        bool has_ended = false;
    };

    std::size_t forward(Side& from, std::string_view input);
    void note_passed(Side& from, std::size_t count);
    void on_eof(Side& side);
    void record_close();
    void on_error(Side& side, const net::Fault& fault);
    void on_connected();
    void on_drained(Side& side);
    void on_input_held();
    void pass_reset_on();
    void on_timeout();
    void on_revoked() override;
    std::optional<Duration> backend_silence() const override;
    void on_dequeued() override;
    void on_rejected(upstream::Shortage shortage) override {
        const bool is_limited =
            shortage == upstream::Shortage::no_room || shortage == upstream::Shortage::overload;
        close(is_limited ? "connection_limit_reached" : "destination_unavailable");
    }
    bool has_client_left() const override;

    void dial_next();
    void restart_timer();
    Duration stall_limit() const;
    Duration timeout() const;
    void close_if_done();
    Side& other(const Side& side) { return &side == &client_ ? *backend_ : client_; }

    Frontend& frontend_;
    Side client_;
    std::unique_ptr<Side> backend_;
    upstream::Selector selector_;
    upstream::Lease lease_;
    std::unique_ptr<access::Entry> log_entry_;
    event::Timer timer_;
    IpAddress peer_;
    std::string server_name_;  ///< From the client's SNI.
    Duration connected_at_{};
    Duration last_passed_at_{};
    Duration prompted_at_{};  ///< The later of `connected_at_` and the client's first bytes.
    bool is_resetting_ = false;
};

}  // namespace evenkeel::proxy
