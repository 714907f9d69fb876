#include "waiting.h"

#include <fmt/format.h>

#include <map>
#include <thread>

#include "evenkeel/base/uri.h"
#include "evenkeel/config/backend_id.h"
#include "exit_status.h"
#include "terminal.h"

namespace evenkeel::cli {
namespace {

constexpr Duration poll_period = 50ms;

/// Also true without probes, and for a release whose API lacks `confirmed`.
bool has_passed_a_new_probe(const Json& backend) {
    const Json confirmed = backend.value("confirmed", Json());
    return confirmed.is_null() || (confirmed == true && backend.at("probes_passed_in_a_row") > 0);
}

/// Takes out the IDs that are done, and describes the first of the others.
Result<std::string> check(const Daemon& daemon, std::vector<std::string>& ids, const Outstanding& outstanding,
                          std::string_view done, bool names_the_id) {
    std::map<std::string, Json> upstreams;
    std::string first;
    for (const std::string& id : std::exchange(ids, {})) {
        const std::string name = config::BackendId::split(id).upstream;
        if (!upstreams.contains(name)) {
            Result<Json, Refusal> upstream =
                daemon.ask_with_retries("GET", "upstreams/" + percent_encoded(name, "/%?#"));
            if (!upstream) return Error{upstream.error().message};
            upstreams[name] = std::move(*upstream);
        }
        const Result<std::string> left = outstanding(id, upstreams[name]);
        if (!left) return left.error();
        if (left->empty()) {
            print_now(fmt::format("{} {}\n", id, done));
            continue;
        }
        if (ids.empty()) first = printable(names_the_id ? id + ": " + *left : *left);
        ids.push_back(id);
    }
    return ids.size() > 1 ? fmt::format("{}, and {} more", first, ids.size() - 1) : first;
}

}  // namespace

bool has_id(const Json& backend, const std::string& id) {
    const std::string_view wanted = std::string_view(id).substr(id.find('@') + 1);
    return backend.at("name").get_ref<const std::string&>() == wanted ||
           backend.at("address").get_ref<const std::string&>() == wanted;
}

Result<std::string> until_eligible(const std::string& id, const Json& upstream) {
    bool has_address = false;
    for (const Json& backend : upstream.at("backends")) {
        if (!has_id(backend, id)) continue;
        if (backend.at("state") != "ready")
            return Error{
                fmt::format("{} has been set to {} meanwhile", id, backend.at("state").get<std::string>())};
        if (backend.at("reason").is_string() && backend.at("eligible") == false)
            return backend.at("reason").get<std::string>();
        if (!has_passed_a_new_probe(backend)) return std::string("no probe has passed since it was enabled");
        has_address = true;
    }
    return std::string(has_address ? "" : "it has no address");
}

int wait_for(const Daemon& daemon, std::vector<std::string> ids, const Outstanding& outstanding,
             std::string_view done, std::optional<Duration> limit) {
    const TimePoint began = Clock::now();
    const bool has_several = ids.size() > 1;
    std::string shown;
    for (TimePoint next_line = began;;) {
        const TimePoint asked_at = Clock::now();
        const Result<std::string> left = check(daemon, ids, outstanding, done, has_several);
        if (!left) return complain(left.error().message, failed);
        if (ids.empty()) return fine;
        if (limit && Clock::now() - began >= *limit)
            return complain(fmt::format("gave up after {}: {}", format_duration(*limit), *left), failed);
        if (Clock::now() >= next_line && std::exchange(shown, *left) != *left) {
            print_now(fmt::format("waiting: {}\n", *left));
            next_line = Clock::now() + 1s;
        }
        // A huge fleet is polled less often, so that waiting stays cheap.
        std::this_thread::sleep_for(std::clamp<Duration>(2 * (Clock::now() - asked_at), poll_period, 1s));
    }
}

}  // namespace evenkeel::cli
