#include <set>
#include <thread>

#include "daemon.h"
#include "daemon_commands.h"
#include "evenkeel/base/uri.h"
#include "evenkeel/config/backend_id.h"
#include "exit_status.h"
#include "terminal.h"

namespace evenkeel::cli {
namespace {

using upstream::OperatorState;

constexpr Duration poll_period = 50ms;

/// For a moment in an upgrade, the old process refuses commands and closes connections.
Result<Json, Refusal> ask_with_retries(const Daemon& daemon, std::string_view method,
                                       const std::string& route, const Json& body = {}) {
    for (int tries_left = 20;; --tries_left) {
        Result<Json, Refusal> reply = daemon.ask(method, route, body);
        if (reply || tries_left == 0 || !reply.error().is_transient) return reply;
        std::this_thread::sleep_for(2 * poll_period);
    }
}

/// Also true without probes, and for a release whose API lacks `confirmed`.
bool has_passed_a_new_probe(const Json& backend) {
    const Json confirmed = backend.value("confirmed", Json());
    return confirmed.is_null() || (confirmed == true && backend.at("probes_passed_in_a_row") > 0);
}

/// What --wait still waits for on the backends of `id`; empty once done. `busy` carries the addresses with
/// requests in flight from call to call.
Result<std::string, Refusal> outstanding(const Daemon& daemon, const std::string& id, OperatorState state,
                                         std::set<std::string>& busy) {
    const config::BackendId parts = config::BackendId::split(id);
    const Result<Json, Refusal> upstream =
        ask_with_retries(daemon, "GET", "upstreams/" + percent_encoded(parts.upstream, "/%?#"));
    if (!upstream) return upstream.error();
    std::uint64_t in_flight = 0;
    bool has_address = false;
    std::set<std::string> gone = std::exchange(busy, {});
    for (const Json& backend : upstream->at("backends")) {
        if (backend.at("name") != parts.backend && backend.at("address") != parts.backend) continue;
        if ((backend.at("state") == "ready") != (state == OperatorState::ready))
            return Refusal{
                fmt::format("{} has been set to {} meanwhile", id, backend.at("state").get<std::string>())};
        if (state == OperatorState::ready && backend.at("reason").is_string() &&
            backend.at("eligible") == false)
            return backend.at("reason").get<std::string>();
        if (state == OperatorState::ready && !has_passed_a_new_probe(backend))
            return std::string("no probe has passed since it was enabled");
        has_address = true;
        in_flight += backend.at("in_flight").get_ref<const Json::number_unsigned_t&>();
        gone.erase(backend.at("address").get<std::string>());
        if (backend.at("in_flight") > 0) busy.insert(backend.at("address").get<std::string>());
    }
    if (state == OperatorState::ready) return std::string(has_address ? "" : "it has no address");
    if (!gone.empty())
        return Refusal{*gone.begin() +
                       " has left the upstream with something in flight, which can no longer be counted"};
    return in_flight == 0 ? "" : fmt::format("{} in flight", in_flight);
}

int wait_for(const Daemon& daemon, const std::string& id, OperatorState state,
             std::optional<Duration> limit) {
    const TimePoint began = Clock::now();
    std::string shown;
    std::set<std::string> busy;
    for (TimePoint next_line = began;; std::this_thread::sleep_for(poll_period)) {
        const Result<std::string, Refusal> left = outstanding(daemon, id, state, busy);
        if (!left) return complain(left.error().message, failed);
        if (left->empty()) break;
        if (limit && Clock::now() - began >= *limit)
            return complain(fmt::format("gave up after {}: {}", format_duration(*limit), printable(*left)),
                            failed);
        if (Clock::now() < next_line || std::exchange(shown, *left) == *left) continue;
        print_now(fmt::format("waiting: {}\n", printable(*left)));
        next_line = Clock::now() + 1s;
    }
    fmt::print("{} {}\n", id, state == OperatorState::ready ? "is eligible" : "has nothing in flight");
    return fine;
}

}  // namespace

int set_state(const config::Contact& contact, const std::string& id, OperatorState state,
              const WaitOptions& options) {
    const Daemon daemon(contact.admin);
    const Result<Json, Refusal> reply =
        ask_with_retries(daemon, "PUT", "backends/" + percent_encoded(id, "/%?#") + "/state",
                         {{"state", upstream::name_of(state)}});
    if (!reply) return complain(reply.error().message, failed);
    const std::string known_as = reply->at("id");
    print_now(fmt::format("{} is {}\n", known_as, upstream::name_of(state)));
    for (const Json& warning : reply->at("warnings"))
        fmt::print(stderr, "warning: {}\n", warning.get<std::string>());
    return options.waits ? wait_for(daemon, known_as, state, options.limit) : fine;
}

}  // namespace evenkeel::cli
