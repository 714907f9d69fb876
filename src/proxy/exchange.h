#pragma once

#include <cstdint>
#include <memory>

#include "attempt.h"
#include "hedge.h"
#include "read_pacer.h"
#include "response_filters.h"
#include "route_match.h"
#include "stickiness.h"

namespace evenkeel::proxy {

/// One HTTP request on its way through. The request goes from the client's stream to an `Attempt`, and the
/// response comes back from the attempt through the `ResponseFilters`. After an error, `decide_retry` says
/// whether the request is tried again. A `Hedge` may race a second attempt against the first. The exchange
/// owns itself from `begin` until it hands itself back to the worker.
class Exchange final : http::ClientEvents, Attempt::Owner, upstream::Selector::Waiter, FilterEvents {
public:
    explicit Exchange(Worker& worker);

    void begin(Downstream& downstream, http::ClientStream& client, const RouteMatch& match);
    /// Right after `begin`: what has come of the body while the request waited. With `end`, that was all.
    void catch_up(std::string_view body, std::optional<http::Trailers> end);

private:
    /// A short pause in the reading of the response; see `ReadPacer`.
    struct Rest final : event::ShortTimer::Waiter {
        explicit Rest(Exchange& owner) : exchange(owner) {}
        void on_waited() override { exchange.end_rest(); }

        Exchange& exchange;
    };

    void on_request_body(std::string_view data) override;
    net::Connection* upload_target() override;
    void on_request_spliced(std::size_t count) override;
    void on_request_end(http::Trailers trailers) override;
    void on_client_drained() override;
    void on_client_gone() override;
    bool is_still_delivering() const override;

    void on_backend_drained(Attempt& attempt) override;
    void on_interim(Attempt& attempt, const http::ResponseHead& head) override;
    void on_response_head(Attempt& attempt, const http::ResponseHead& head) override;
    void on_response_body(Attempt& attempt, std::string_view data) override;
    net::Connection* splice_target(Attempt& /*attempt*/) override { return response_.splice_target(); }
    void on_response_spliced(Attempt& attempt, std::size_t count) override;
    void on_response_end(Attempt& attempt, http::Trailers trailers) override;
    void on_error(Attempt& attempt, AttemptError error, const http::BackendFault& fault) override;

    void on_filter_caught_up() override;

    void on_dequeued() override;
    void on_rejected(upstream::Shortage shortage) override;
    bool has_client_left() const override { return client().connection().has_hung_up(); }

    void note_grpc_call(const http::RequestHead& head);
    std::optional<std::uint64_t> read_sticky_cookie(const RouteMatch& match);
    health::RequestTraits traits_of(const RouteMatch& match, balance::Key key) const;
    bool resume_private_connection();

    bool start(Attempt& attempt, Attempt::Reuse reuse = Attempt::Reuse::allowed);
    void begin_hedge();
    bool is_racing() const { return hedge_ != nullptr && hedge_->is_racing(); }
    bool retry(Attempt& attempt, const RetryDecision& decision);
    void queue_or_fail(Attempt& attempt, const http::Reply& reply);
    void intercept(Attempt& attempt, const http::ResponseHead& head);
    void set_mode(const http::ResponseHead& head);
    void end_rest();
    void apply_back_pressure(Attempt& attempt);
    void finish_if_done();
    void fail(const http::Reply& reply, std::optional<std::uint32_t> reset_code = {});
    void finish_after_filters();
    void finish();

    http::ClientStream& client() const { return *context_.client; }
    Progress& progress() { return context_.state.progress; }

    Worker& worker_;
    RequestContext context_;
    Attempt first_attempt_;
    /// The first, unless a hedge has taken its place. Idle while the request is in the queue.
    Attempt* attempt_ = &first_attempt_;
    upstream::HedgeDelay* hedge_delay_ = nullptr;  ///< Set while the request may yet be given a hedge.
    Hedge* hedge_ = nullptr;
    std::unique_ptr<Hedge> spare_hedge_;  ///< Made by the first request that needs it.
    ResponseFilters response_;
    std::optional<ReadPacer> pacer_;  ///< For a response that may come in pieces.
    Rest rest_{*this};
    std::unique_ptr<Stickiness> stickiness_;  ///< Made by the first request that needs it.
    std::uint64_t uploaded_bytes_ = 0;
};

}  // namespace evenkeel::proxy
