#pragma once

#include <cstdint>
#include <string>

#include "attempt_rules.h"
#include "evenkeel/upstream/lease.h"
#include "request_context.h"

namespace evenkeel::proxy {

/// One try of a request at one backend: the lease, the backend's stream, the timeout and the blame. Attempts
/// share only their `RequestContext`, so a request can have several at once. The state says what the timer is
/// measuring:
///
///     idle --start--> connecting --> awaiting_body <--> awaiting_head --head--> streaming
///       ^------------------------------stop, or finish-------------------------------'
class Attempt final : http::BackendEvents, upstream::Lease::Holder {
public:
    /// During any of these, the owner may stop, finish or restart the attempt.
    class Owner {
    public:
        virtual void on_backend_drained(Attempt& attempt) = 0;
        virtual void on_interim(Attempt& attempt, const http::ResponseHead& head) = 0;
        virtual void on_response_head(Attempt& attempt, const http::ResponseHead& head) = 0;
        virtual void on_response_body(Attempt& attempt, std::string_view data) = 0;
        virtual net::Connection* splice_target(Attempt& attempt) = 0;
        virtual void on_response_spliced(Attempt& attempt, std::size_t count) = 0;
        virtual void on_response_end(Attempt& attempt, http::Trailers trailers) = 0;
        /// The blame has been recorded. The attempt can go on only after `backend_hung`.
        virtual void on_error(Attempt& attempt, AttemptError error, const http::BackendFault& fault) = 0;

    protected:
        ~Owner() = default;
    };

    enum class Reuse : std::uint8_t { allowed, new_connection };

    Attempt(event::Loop& loop, RequestContext& context, Owner& owner);

    /// The selector gives it a backend before `start`.
    upstream::Lease& lease() { return lease_; }

    /// Drops any earlier stream, and sends the request so far. False if the backend would refuse the head.
    [[nodiscard]] bool start(Reuse reuse);
    /// Drops the stream with its connection, and keeps the lease.
    void stop();
    /// Ends the lease. A connection that is in a clean state goes back to its pool.
    void finish();
    /// The client has gone, which is the backend's fault only if a gRPC deadline has passed.
    void note_client_gone();

    /// Gives this try its outcome in the access log.
    void log_failure(AttemptError error, const http::BackendFault& fault) const;

    bool is_active() const { return state_ != State::idle; }
    /// These need an active attempt.
    const http::BackendStream& stream() const { return *stream_; }
    Facts facts() const;

    void send_body(std::string_view data);
    /// Where more of the body, which has just come, may be spliced to.
    net::Connection* upload_target();
    void send_end(http::Trailers trailers);
    /// This attempt's response is being passed on, as the context's progress says. The owner must finish any
    /// others.
    void accept_response();
    void pause() { stream_->pause(); }
    void resume();
    /// Something has moved, or the progress has changed.
    void restart_timer();

private:
    enum class State : std::uint8_t { idle, connecting, awaiting_body, awaiting_head, streaming };

    void on_backend_connected() override { restart_timer(); }
    void on_backend_drained() override;
    void on_interim(const http::ResponseHead& head) override { owner_.on_interim(*this, head); }
    void on_response_head(const http::ResponseHead& head) override;
    void on_response_body(std::string_view data) override {
        has_body_begun_ = true;
        owner_.on_response_body(*this, data);
    }
    net::Connection* splice_target() override { return owner_.splice_target(*this); }
    void on_response_spliced(std::size_t count) override { owner_.on_response_spliced(*this, count); }
    void on_response_end(http::Trailers trailers) override;
    void on_backend_fault(const http::BackendFault& fault) override;

    void on_revoked() override { owner_.on_error(*this, AttemptError::revoked, {}); }
    void on_backend_hung() override { owner_.on_error(*this, AttemptError::backend_hung, {}); }
    std::optional<Duration> backend_silence() const override;

    /// Null unless the request is logged.
    access::Try* logged_try() const;
    void set_host();
    http::BackendStream* open_stream(Reuse reuse);
    bool is_reuse_safe();
    http::ConnectionPool& connections();
    Duration keepalive_timeout() const;

    State state_before_response() const;
    Duration timeout() const;
    Duration waited() const { return loop_.running_time() - waiting_since_; }
    void on_timeout();

    void check_for_stalled_upload();
    void check_grpc_status(std::span<const http::Field> fields);
    /// Reports the error to the lease, as whoever's fault it is. `code` is a gRPC status.
    void assign_blame(AttemptError error, const http::BackendFault& fault = {}, int code = 0);
    void blame_backend(AttemptError error, const http::BackendFault& fault, int code);

    event::Loop& loop_;
    RequestContext& context_;
    Owner& owner_;
    upstream::Lease lease_;
    http::BackendStream* stream_ = nullptr;  ///< Null while idle.
    std::string server_name_;                ///< For TLS, if the request decides it.
    event::Timer timer_;
    Duration waiting_since_{};
    std::size_t try_index_ = 0;
    int status_ = 0;
    bool has_length_ = false;
    bool has_body_begun_ = false;
    State state_ = State::idle;
};

}  // namespace evenkeel::proxy
