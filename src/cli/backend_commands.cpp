#include <fmt/format.h>

#include "daemon_commands.h"
#include "exit_status.h"
#include "patterns.h"
#include "terminal.h"
#include "waiting.h"

namespace evenkeel::cli {
namespace {

Result<std::string> until_gone(const std::string& id, const Json& upstream) {
    std::optional<std::uint64_t> in_flight;
    for (const Json& backend : upstream.at("leaving")) {
        if (has_id(backend, id))
            in_flight = in_flight.value_or(0) + backend.at("in_flight").get<std::uint64_t>();
    }
    return in_flight ? fmt::format("{} in flight", *in_flight) : "";
}

/// Replaces each ID with the daemon's spelling of it.
Result<> send_for_each(const Daemon& daemon, std::vector<std::string>& ids, std::string_view method,
                       const Json& body, std::string_view outcome) {
    for (const std::string& id : ids) {
        if (id.find('@') == std::string::npos || is_pattern(id))
            return Error{"each ID must be UPSTREAM@HOST:PORT or UPSTREAM@NAME, and no pattern"};
    }
    Warnings warnings;
    for (std::string& id : ids) {
        const Result<Json, Refusal> reply = daemon.ask_with_retries(method, backend_route(id), body);
        if (!reply && reply.error().status == 405)
            return Error{"the daemon is of a release that cannot add or remove backends"};
        if (!reply) return Error{reply.error().message};
        id = reply->at("id");
        print_now(fmt::format("{} is {}\n", id, outcome));
        warnings.print_new(reply->at("warnings"));
    }
    return {};
}

}  // namespace

int add_backends(const config::Contact& contact, std::vector<std::string> ids, const BackendOptions& backend,
                 const WaitOptions& options) {
    if (backend.address && ids.size() > 1) return complain("--address is for one ID", bad_config_or_usage);
    Json body = Json::object();
    if (backend.address) body["address"] = *backend.address;
    if (backend.weight) body["weight"] = *backend.weight;
    if (backend.is_backup) body["backup"] = true;
    const Daemon daemon(contact.admin);
    if (const Result<> sent = send_for_each(daemon, ids, "PUT", body, "added"); !sent)
        return complain(sent.error().message, failed);
    return options.waits ? wait_for(daemon, ids, until_eligible, "is eligible", options.limit) : fine;
}

int remove_backends(const config::Contact& contact, std::vector<std::string> ids,
                    const WaitOptions& options) {
    const Daemon daemon(contact.admin);
    if (const Result<> sent = send_for_each(daemon, ids, "DELETE", {}, "removed"); !sent)
        return complain(sent.error().message, failed);
    return options.waits ? wait_for(daemon, ids, until_gone, "has nothing in flight", options.limit) : fine;
}

}  // namespace evenkeel::cli
