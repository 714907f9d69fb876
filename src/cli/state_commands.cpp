#include <fmt/format.h>

#include <map>
#include <set>

#include "daemon_commands.h"
#include "exit_status.h"
#include "patterns.h"
#include "terminal.h"
#include "waiting.h"

namespace evenkeel::cli {
namespace {

using upstream::OperatorState;

/// The IDs that the words stand for. Those of backends that have left, but are still busy, go in `leaving`. A
/// word that matches nothing is an error, before anything has changed.
Result<std::vector<std::string>> expand(const Daemon& daemon, const std::vector<std::string>& words,
                                        std::set<std::string>& leaving) {
    if (words.size() == 1 && !is_pattern(words.front())) return words;
    const Result<Json, Refusal> upstreams = daemon.ask_with_retries("GET", "upstreams");
    if (!upstreams) return Error{upstreams.error().message};
    std::vector<std::string> ids;
    std::set<std::string> seen;
    for (const std::string& word : words) {
        bool has_match = false;
        const auto add = [&](const std::optional<std::string>& id) {
            has_match |= id.has_value();
            if (id && seen.insert(*id).second) ids.push_back(*id);
        };
        for (const Json& upstream : *upstreams) {
            for (const Json& backend : upstream.at("backends"))
                add(id_matching(word, upstream.at("name"), backend));
            for (const Json& name : upstream.at("unresolved"))
                add(id_matching(word, upstream.at("name"), {{"name", name}}));
            for (const Json& backend : upstream.value("leaving", Json::array())) {
                if (const auto id = id_matching(word, upstream.at("name"), backend)) leaving.insert(*id);
            }
        }
        if (has_match) continue;
        if (is_pattern(word)) return Error{fmt::format("no backend matches {}; see evenkeel status", word)};
        // The daemon knows other spellings of an address, and can suggest an ID.
        const Result<Json, Refusal> known = daemon.ask_with_retries("GET", backend_route(word));
        if (!known && known.error().status != 409) return Error{known.error().message};
        add(word);
    }
    return ids;
}

/// `busy` carries the addresses with requests in flight from call to call.
Result<std::string> until_idle(const std::string& id, const Json& upstream, std::set<std::string>& busy) {
    std::uint64_t in_flight = 0;
    std::set<std::string> gone = std::exchange(busy, {});
    for (const Json& backend : upstream.at("backends")) {
        if (!has_id(backend, id)) continue;
        if (backend.at("state") == "ready") return Error{id + " has been set to ready meanwhile"};
        in_flight += backend.at("in_flight").get_ref<const Json::number_unsigned_t&>();
        gone.erase(backend.at("address").get<std::string>());
        if (backend.at("in_flight") > 0) busy.insert(backend.at("address").get<std::string>());
    }
    for (const Json& backend : upstream.value("leaving", Json::array())) {
        if (has_id(backend, id)) in_flight += backend.at("in_flight").get<std::uint64_t>();
    }
    // An older release does not list them.
    if (!gone.empty() && !upstream.contains("leaving"))
        return Error{*gone.begin() +
                     " has left the upstream with something in flight, which can no longer be counted"};
    return in_flight == 0 ? "" : fmt::format("{} in flight", in_flight);
}

}  // namespace

int set_state(const config::Contact& contact, const std::vector<std::string>& words, OperatorState state,
              const WaitOptions& options) {
    const Daemon daemon(contact.admin);
    std::set<std::string> leaving;
    Result<std::vector<std::string>> ids = expand(daemon, words, leaving);
    if (!ids) return complain(ids.error().message, failed);
    Warnings warnings;
    for (std::string& id : *ids) {
        const Result<Json, Refusal> reply = daemon.ask_with_retries("PUT", backend_route(id) + "/state",
                                                                    {{"state", upstream::name_of(state)}});
        if (!reply) return complain(reply.error().message, failed);
        id = reply->at("id");
        print_now(fmt::format("{} is {}\n", id, upstream::name_of(state)));
        warnings.print_new(reply->at("warnings"));
    }
    if (!options.waits) return fine;
    if (state == OperatorState::ready)
        return wait_for(daemon, *ids, until_eligible, "is eligible", options.limit);
    for (const std::string& id : leaving) {
        if (std::ranges::count(*ids, id) == 0) ids->push_back(id);
    }
    std::map<std::string, std::set<std::string>> busy;
    const auto outstanding = [&](const std::string& id, const Json& upstream) {
        return until_idle(id, upstream, busy[id]);
    };
    return wait_for(daemon, *ids, outstanding, "has nothing in flight", options.limit);
}

}  // namespace evenkeel::cli
