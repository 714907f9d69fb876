#include "../../../src/proxy/attempt_rules.h"

#include <doctest/doctest.h>

#include <ostream>
#include <string_view>

namespace evenkeel::proxy {
namespace {

using enum AttemptError;
using upstream::Budget;
using upstream::Recall;
using Target = RetryDecision::Target;
using Response = Progress::Response;
using Upload = Progress::Upload;

constexpr Progress expecting{Upload::awaiting_continue};
constexpr Progress uploading{Upload::streaming};
constexpr Progress after_interim{Upload::ended, Response::interim};
constexpr Progress responding{Upload::ended, Response::streaming};
constexpr Progress tunnelling{Upload::streaming, Response::streaming, Progress::Mode::tunnel};

TEST_CASE("blame") {
    struct Row {
        std::string_view scene;
        AttemptError error;
        Facts facts;
        Blame expected;
    };
    const std::initializer_list<Row> rows{
        {"a refused connection", connect_failed, {}, Blame::backend},
        {"no certificate for the request's host",
         connect_failed,
         {.client_chose_wrong_name = true},
         Blame::client},
        {"the second stream of a lost connection", closed, {.connection_was_blamed = true}, Blame::none},
        {"an unanswered connect", connect_timeout, {}, Blame::backend},
        {"a malformed response", malformed, {}, Blame::backend},
        {"an idle connection that was closed", stale_connection, {}, Blame::none},
        {"a used-up connection", crowded_out, {}, Blame::none},
        {"our own limit on heads", response_head_too_large, {}, Blame::none},
        {"the backend's limit on heads", request_head_too_large, {}, Blame::none},
        {"a removed backend", revoked, {}, Blame::none},
        {"a backend that its probes have condemned already", backend_hung, {}, Blame::none},

        {"a close", closed, {}, Blame::backend},
        {"a close during the response", closed, {.progress = responding}, Blame::backend},
        {"a close on a stalled client", closed, {.client_has_stalled = true}, Blame::client},
        {"a close of a tunnel", closed, {.progress = tunnelling}, Blame::client},
        {"a reset stream", stream_reset, {}, Blame::backend},
        {"a cancellation", cancelled, {}, Blame::none},

        {"a failing status", status, {}, Blame::backend},
        {"a failing status during a brisk upload", status, {.progress = uploading}, Blame::backend},
        {"a failing status during a stalled upload",
         status,
         {.progress = uploading, .client_has_stalled = true},
         Blame::client},
        {"a failing status after a stalled upload", status, {.client_has_stalled = true}, Blame::backend},
        {"a failing gRPC status", grpc_status, {.is_grpc = true}, Blame::backend},

        {"a gRPC status at the deadline", grpc_status, {.is_past_deadline = true}, Blame::deadline},
        {"a close at the deadline", closed, {.is_past_deadline = true}, Blame::deadline},
        {"a cancellation at the deadline", cancelled, {.is_past_deadline = true}, Blame::deadline},
        {"a deadline during the upload",
         cancelled,
         {.progress = uploading, .is_past_deadline = true},
         Blame::client},
        {"a deadline with a slow reader",
         cancelled,
         {.is_past_deadline = true, .client_is_behind = true},
         Blame::client},
        {"a deadline while connecting",
         cancelled,
         {.progress = uploading, .is_past_deadline = true, .is_connected = false},
         Blame::deadline},

        {"a stalled upload", upload_timeout, {.progress = uploading}, Blame::client},
        {"no response", response_timeout, {}, Blame::backend},
        {"an upload that is not read", response_timeout, {.progress = uploading}, Blame::backend},
        {"an ignored Expect", response_timeout, {.progress = expecting}, Blame::client},
        {"a quiet gRPC call", response_timeout, {.is_grpc = true}, Blame::silence},
        {"a body that stops short",
         stream_timeout,
         {.progress = responding, .has_length = true},
         Blame::backend},
        {"a quiet stream", stream_timeout, {.progress = responding}, Blame::none},
        {"a body that the client does not read",
         stream_timeout,
         {.progress = responding, .client_is_behind = true, .has_length = true},
         Blame::none},
        {"a body that waits for the upload",
         stream_timeout,
         {.progress = {Upload::streaming, Response::streaming}, .has_length = true},
         Blame::none},
        {"a whole response",
         stream_timeout,
         {.progress = {Upload::ended, Response::ended}, .has_length = true},
         Blame::none},
    };
    for (const Row& row : rows) {
        INFO(row.scene);
        CHECK(blame_for(row.error, row.facts) == row.expected);
    }
}

config::Upstream retrying_on(config::RetryOn on) {
    config::Upstream settings{};
    settings.retry.on = on;
    settings.passive.fail_statuses.set(429);
    return settings;
}

const config::RetryOn on_everything{true, true, true, config::Statuses().set(404).set(429).set(503)};

TEST_CASE("retries") {
    constexpr RetryDecision never;
    constexpr RetryDecision resend{Target::same_backend};
    constexpr RetryDecision move_for_free{Target::other_backend};
    constexpr RetryDecision move_or_queue{.target = Target::other_backend, .may_queue = true};
    constexpr RetryDecision move_in_budget{Target::other_backend, Budget::charged};
    constexpr Facts unsent_post{.is_repeatable = false, .has_sent = false};
    constexpr config::RetryOn on_nothing;
    constexpr config::RetryOn on_connect{.connect = true};
    constexpr config::RetryOn on_reset{.reset = true};

    struct Row {
        std::string_view scene;
        AttemptError error;
        Facts facts;
        config::RetryOn on;
        RetryDecision expected;
    };
    const std::initializer_list<Row> rows{
        {"a refused connection", connect_failed, unsent_post, on_connect, move_or_queue},
        {"an unanswered connect", connect_timeout, unsent_post, on_connect, move_or_queue},
        {"a refusal without `connect`", connect_failed, unsent_post, on_reset, never},
        {"a close before anything was sent", closed, unsent_post, on_connect, move_or_queue},
        {"a close", closed, {}, on_reset, move_in_budget},
        {"a close without `reset`", closed, {}, on_connect, never},
        {"a reset stream", stream_reset, {}, on_reset, move_in_budget},
        {"a reset stream that was not sent", stream_reset, unsent_post, on_connect, move_for_free},
        {"a cancelled request", cancelled, {}, on_reset, move_in_budget},
        {"a cancelled gRPC call", cancelled, {.is_grpc = true}, on_reset, never},
        {"a timeout", response_timeout, {}, {.timeout = true}, move_in_budget},
        {"a timeout without `timeout`", response_timeout, {}, on_reset, never},

        {"a stale connection", stale_connection, {}, on_nothing, resend},
        {"a second stale connection", stale_connection, {.resends = 1}, on_nothing, resend},
        {"a third stale connection", stale_connection, {.resends = 2}, on_nothing, move_for_free},
        {"a stale connection to a backend that is out",
         stale_connection,
         {.backend_is_in_service = false},
         on_nothing,
         move_for_free},
        {"a used-up connection", crowded_out, {.resends = 2, .crowdings_out = 249}, on_nothing, resend},
        {"too many used-up connections", crowded_out, {.crowdings_out = 250}, on_nothing, move_for_free},

        {"a listed server error", status, {.status = 503}, on_everything, move_in_budget},
        {"a listed status that counts as a failure", status, {.status = 429}, on_everything, move_in_budget},
        {"a listed status that is no failure",
         status,
         {.status = 404},
         on_everything,
         {Target::other_backend, Budget::charged, Recall::not_worth_it}},
        {"an unlisted status", status, {.status = 500}, on_everything, never},

        {"a removed backend", revoked, {}, on_nothing, move_in_budget},
        {"a hung backend",
         backend_hung,
         {},
         on_nothing,
         {Target::other_backend, Budget::exempt, Recall::not_worth_it}},
        {"a malformed response", malformed, {}, on_everything, never},
        {"a head that is too large for us", response_head_too_large, {}, on_everything, never},
        {"a head that is too large for the backend", request_head_too_large, {}, on_everything, never},
        {"a stalled upload", upload_timeout, {}, on_everything, never},
    };
    for (const Row& row : rows) {
        INFO(row.scene);
        CHECK(decide_retry(row.error, row.facts, retrying_on(row.on)) == row.expected);
    }
}

TEST_CASE("no error repeats a POST that was sent, a body that is gone, or a response that has begun") {
    for (int error = 0; error <= static_cast<int>(backend_hung); ++error) {
        for (Facts facts : {Facts{.is_repeatable = false}, Facts{.is_buffered = false},
                            Facts{.progress = after_interim}, Facts{.progress = responding}}) {
            facts.status = 503;
            CHECK(decide_retry(static_cast<AttemptError>(error), facts, retrying_on(on_everything)) ==
                  RetryDecision());
        }
    }
}

}  // namespace
}  // namespace evenkeel::proxy
