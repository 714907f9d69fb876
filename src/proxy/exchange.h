#pragma once

#include <cstdint>

#include "downstream.h"
#include "evenkeel/upstream/lease.h"
#include "forwarded_request.h"
#include "stickiness.h"

namespace evenkeel::proxy {

inline constexpr http::Reply body_too_large{413, "Content Too Large: the body is over max_body_bytes\n",
                                            "http_request_error"};

/// What routing has made of a request.
struct RouteMatch {
    const Split::Choice& side;
    const config::Route* route;  ///< Null if none matched.
    const IpAddress& client;
};

/// Joins a client's stream to a backend's, and moves the request to another backend while that is safe.
/// It owns itself from `begin` until it hands itself back to the worker.
class Exchange final : http::ClientEvents, http::BackendEvents, upstream::Lease::Holder {
public:
    explicit Exchange(Worker& worker);

    void begin(Downstream& downstream, http::ClientStream& client, const http::RequestHead& head,
               const RouteMatch& match);

private:
    /// What the timer is measuring.
    enum class Wait : std::uint8_t { connect, request_body, response_head, either_side };

    struct Progress {
        bool request_ended = false;
        bool awaits_continue = false;
        bool has_passed_interim = false;
        bool response_began = false;
        bool response_ended = false;
        bool has_length = false;
        bool client_has_stalled = false;
        bool is_tunnel = false;
        bool upload_is_wanted = true;
        bool is_authenticated = false;
        std::uint16_t resends = 0;
        std::uint16_t crowdings_out = 0;
        std::uint64_t body_bytes = 0;
        std::optional<Duration> response_timeout = {};
        bool is_sticky = false;
        bool is_grpc = false;
        bool client_is_behind = false;
        /// Of a gRPC call, and the running time from which the call may have ended for it.
        Duration deadline = {};
        Duration overdue_at = Duration::max();
    };

    void on_request_body(std::string_view data) override;
    void on_request_end(http::Trailers trailers) override;
    void on_client_drained() override;
    void on_client_gone() override;
    bool is_still_delivering() const override;

    void on_backend_connected() override;
    void on_backend_drained() override;
    void on_interim(const http::ResponseHead& head) override;
    void on_response_head(const http::ResponseHead& head) override;
    void on_response_body(std::string_view data) override;
    net::Connection* response_shortcut() override { return client_->bare_output(); }
    void on_response_passed(std::size_t count) override;
    void on_response_end(http::Trailers trailers) override;
    void on_backend_fault(const http::BackendFault& fault) override;

    void on_revoked() override;
    void on_backend_hung() override;
    void on_dequeued() override;
    void on_rejected(upstream::Shortage shortage) override;
    bool has_client_left() const override { return client_->connection().has_hung_up(); }

    upstream::Affinity affinity_of(const http::RequestHead& head, const RouteMatch& match);
    health::RequestTraits traits_of(const http::RequestHead& head, const RouteMatch& match,
                                    const upstream::Affinity& affinity) const;
    void note_grpc_call(const http::RequestHead& head);
    void wait_or_reply(const http::Reply& reply);
    void pass_on(const http::ResponseHead& head);
    bool resume_private_connection();
    bool is_reuse_safe();
    /// False if that was the end of the exchange.
    bool send(bool may_reuse);
    bool open_stream(bool may_reuse);
    bool may_send_again() const;
    bool can_be_repeated() const;
    bool move_on(upstream::Lease::Budget budget,
                 upstream::Lease::Recall recall = upstream::Lease::Recall::allowed);
    bool retry(upstream::Lease::Recall recall = upstream::Lease::Recall::allowed);
    void retry_or_reply(bool is_wanted, const http::Reply& reply);
    void on_closed(const http::BackendFault& fault);
    void send_again(const http::BackendFault& fault, bool may_stay);
    Duration keep_for() const;
    void note_grpc_status(std::span<const http::Field> fields);
    bool blame_deadline();
    http::ConnectionPool& connections();
    bool is_waiting_for_body() const;
    void note_client_delay();
    void restart_timer();
    Duration timeout() const;
    void on_timeout();
    void finish_if_done();
    void give_up(const http::Reply& reply, std::optional<std::uint32_t> reset_code = {});
    void finish();
    void release_backend();
    void drop_backend();

    access::Entry* log_entry() const { return client_->accounting.entry; }
    const config::Listener& listener() const { return downstream_->frontend.settings(); }
    const config::Upstream& upstream() const { return lease_.pool().settings(); }

    Worker& worker_;
    Downstream* downstream_ = nullptr;
    http::ClientStream* client_ = nullptr;
    http::BackendStream* backend_ = nullptr;  ///< Null while it waits in the queue.
    upstream::Lease lease_;
    ForwardedRequest request_;
    std::string server_name_;  ///< Of this attempt, if the request decides it.
    FieldEdits response_edits_;
    std::unique_ptr<Stickiness> stickiness_;  ///< Made by the first request that needs it.
    event::Timer timer_;
    Progress progress_;
    Wait wait_{};
    Duration waiting_since_{};
};

}  // namespace evenkeel::proxy
