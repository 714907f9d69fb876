#include "attempt_rules.h"

namespace evenkeel::proxy {
namespace {

using enum AttemptError;
using upstream::Budget;
using upstream::Recall;
using Target = RetryDecision::Target;

/// To the same backend, when it has merely ended a connection or refused a stream.
constexpr int most_resends = 2;
/// Each of these means that the backend has taken other requests, so ours is getting nearer.
constexpr int most_crowdings_out = 250;

/// Either side may be the first to end a call whose deadline has passed, and in any way.
Blame deadline_or(Blame otherwise, const Facts& facts) {
    if (!facts.is_past_deadline) return otherwise;
    const bool was_waiting_for_client = !facts.progress.upload_has_ended() || facts.client_is_behind;
    return facts.is_connected && was_waiting_for_client ? Blame::client : Blame::deadline;
}

}  // namespace

Blame blame_for(AttemptError error, const Facts& facts) {
    const Progress& progress = facts.progress;
    if (facts.connection_was_blamed) return Blame::none;
    switch (error) {
        case connect_failed: return facts.client_chose_wrong_name ? Blame::client : Blame::backend;
        case connect_timeout:
        case malformed: return Blame::backend;
        case closed:
        case stream_reset:
            return facts.client_has_stalled || progress.is_tunnel() ? Blame::client
                                                                    : deadline_or(Blame::backend, facts);
        case cancelled: return deadline_or(Blame::none, facts);
        case status:
            return facts.client_has_stalled && !progress.upload_has_ended() ? Blame::client : Blame::backend;
        case grpc_status: return deadline_or(Blame::backend, facts);
        case upload_timeout: return Blame::client;
        case response_timeout:
            // A backend that ignores Expect is rightly waiting for a body that the client has not sent.
            if (progress.upload == Progress::Upload::awaiting_continue) return Blame::client;
            // A gRPC call may be a watch that has nothing to tell.
            return facts.is_grpc ? Blame::silence : Blame::backend;
        case stream_timeout:
            // A stream of unknown length may just have had nothing to say.
            return facts.has_length && progress.upload_has_ended() && !progress.response_has_ended() &&
                           !facts.client_is_behind
                       ? Blame::backend
                       : Blame::none;
        case stale_connection:
        case crowded_out:
        case request_head_too_large:
        case response_head_too_large:
        case revoked:
        case backend_hung: break;
    }
    return Blame::none;
}

RetryDecision decide_retry(AttemptError error, const Facts& facts, const config::Upstream& settings) {
    const bool client_has_seen_nothing = facts.progress.response == Progress::Response::awaited;
    if (!client_has_seen_nothing || !facts.is_buffered || (facts.has_sent && !facts.is_repeatable)) return {};

    const Budget budget = facts.has_sent ? Budget::charged : Budget::exempt;
    const auto move_if = [&](bool is_wanted, Recall recall = Recall::allowed) {
        return is_wanted ? RetryDecision{Target::other_backend, budget, recall} : RetryDecision();
    };
    const auto move_or_queue_if = [&](bool is_wanted) {
        RetryDecision decision = move_if(is_wanted);
        decision.may_queue = is_wanted && !facts.has_sent;
        return decision;
    };
    const auto resend = [&](bool may_stay) {
        return RetryDecision{may_stay && facts.backend_is_in_service ? Target::same_backend
                                                                     : Target::other_backend};
    };
    const config::RetryOn& on = settings.retry.on;
    const bool retries_close = on.reset || (on.connect && !facts.has_sent);
    switch (error) {
        case connect_failed:
        case connect_timeout: return move_or_queue_if(on.connect);
        case stale_connection: return resend(facts.resends < most_resends);
        case crowded_out: return resend(facts.crowdings_out < most_crowdings_out);
        case closed: return move_or_queue_if(retries_close);
        case stream_reset: return move_if(retries_close);
        // To gRPC a cancellation is an answer. Any other client would get only an error of ours.
        case cancelled: return move_if(on.reset && !facts.is_grpc);
        case status: {
            const auto code = static_cast<std::size_t>(facts.status);
            const bool is_error = code >= 500 || settings.passive.fail_statuses[code];
            return move_if(on.statuses[code], is_error ? Recall::allowed : Recall::not_worth_it);
        }
        case response_timeout: return move_or_queue_if(on.timeout);
        case revoked: return move_if(true);
        // If the budget refused this move, the request would only time out.
        case backend_hung: return {Target::other_backend, Budget::exempt, Recall::not_worth_it};
        case request_head_too_large:
        case response_head_too_large:
        case malformed:
        case grpc_status:
        case upload_timeout:
        case stream_timeout: break;
    }
    return {};
}

}  // namespace evenkeel::proxy
