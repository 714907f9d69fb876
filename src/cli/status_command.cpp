#include <fmt/format.h>

#include <map>
#include <thread>

#include "daemon.h"
#include "daemon_commands.h"
#include "evenkeel/base/text.h"
#include "evenkeel/config/backend_id.h"
#include "evenkeel/store/state_file.h"
#include "exit_status.h"
#include "patterns.h"
#include "terminal.h"
#include "times.h"

namespace evenkeel::cli {
namespace {

Cell state_of(const Json& backend) {
    if (backend.at("state") != "ready") return {backend.at("state"), Colour::yellow};
    if (backend.at("healthy") == false)
        return {backend.at("circuit") == "open" && backend.at("score") > 0 ? "ejected" : "down", Colour::red};
    // A daemon of the first release knows no impairments.
    if (const std::string impairment = backend.value("impairment", "none"); impairment != "none")
        return {impairment, Colour::yellow};
    return backend.at("circuit") == "half_open" ? Cell{"on trial", Colour::yellow}
                                                : Cell{"up", Colour::green};
}

std::string table_of(const Json& upstreams) {
    std::vector<std::vector<Cell>> rows(1);
    for (const char* title : {"BACKEND", "STATE", "SINCE", "UNTIL", "SCORE", "WEIGHT", "IN FLIGHT", "WHY"})
        rows[0].push_back({title, Colour::bold});
    const WallTime now = WallClock::now();
    std::string notices;
    const auto or_dash = [](const Json& value) {
        return value.is_null() ? "-" : value.is_string() ? value.get<std::string>() : value.dump();
    };
    for (const Json& upstream : upstreams) {
        for (const Json& backend : upstream.at("backends")) {
            const Json& returns_at = backend.at("returns_at");
            rows.push_back(
                {{backend.at("id")},
                 state_of(backend),
                 {roughly(now - parse_timestamp(backend.at("since"))) + " ago"},
                 {returns_at.is_null() ? "-" : "in " + roughly(parse_timestamp(returns_at) + 1s - now)},
                 {fmt::format("{:.2f}", backend.at("score").get<double>())},
                 {or_dash(backend.at("weight"))},
                 {or_dash(backend.at("in_flight"))},
                 {or_dash(backend.at("reason"))}});
        }
        const auto add_unused = [&](const Json& name, const std::string& state, const std::string& why) {
            rows.push_back(
                {{config::id_of(or_dash(upstream.at("name")), or_dash(name))}, {state, Colour::red}});
            rows.back().resize(rows.front().size(), {"-"});
            rows.back().back() = {why};
        };
        for (const Json& name : upstream.at("unresolved"))
            add_unused(name, "unresolved", "the name has no address");
        const Json discovery = upstream.value("discovery", Json());
        if (discovery.is_null()) continue;
        for (const Json& each : discovery.at("refused"))
            add_unused(each.at("name"), "refused", each.at("reason"));
        if (discovery.at("error").is_null()) continue;
        notices += printable(fmt::format(
                       "Upstream {} cannot use {}: {}. It keeps its last good list, if it has had one.",
                       or_dash(upstream.at("name")), or_dash(discovery.at("location")),
                       or_dash(discovery.at("error")))) +
                   "\n";
    }
    return aligned(rows) + (notices.empty() ? "" : "\n" + coloured(notices, Colour::yellow));
}

void keep_if(Json& list, const std::function<bool(const Json&)>& is_wanted) {
    std::erase_if(list.get_ref<Json::array_t&>(), std::not_fn(is_wanted));
}

/// Leaves the upstreams that have something to show.
Result<Json> narrowed(Json upstreams, const StatusOptions& options) {
    const std::string subject = options.subject.value_or("*");
    std::vector<std::string> names;
    bool has_match = !options.subject;
    Json shown = Json::array();
    for (Json& upstream : upstreams) {
        const std::string name = names.emplace_back(upstream.at("name"));
        const bool is_named = matches(subject, name);
        const auto is_wanted = [&](const Json& backend) {
            const bool is_match = is_named || id_matching(subject, name, backend);
            has_match |= is_match;
            return is_match;
        };
        has_match |= is_named;
        keep_if(upstream.at("backends"), [&](const Json& backend) {
            return is_wanted(backend) && !(options.only_unhealthy && state_of(backend).text == "up");
        });
        keep_if(upstream.at("unresolved"), [&](const Json& each) { return is_wanted({{"name", each}}); });
        bool has_news = !upstream.at("backends").empty() || !upstream.at("unresolved").empty();
        if (upstream.contains("discovery") && upstream.at("discovery").is_object()) {
            Json& discovery = upstream.at("discovery");
            keep_if(discovery.at("refused"), is_wanted);
            has_news |= !discovery.at("refused").empty() || (is_named && !discovery.at("error").is_null());
        }
        if (has_news || (is_named && !options.only_unhealthy)) shown.push_back(std::move(upstream));
    }
    if (has_match) return shown;
    const bool is_upstream = !is_pattern(subject) && subject.find('@') == std::string::npos;
    return Error{is_upstream ? describe_unknown("upstream", subject, names)
                             : "no backend matches " + subject};
}

/// In the API's form, with null for what is not stored.
Json upstreams_in(const store::Stored& stored) {
    std::map<std::string, int> addresses;
    for (const state::SavedState::Backend& backend : stored.saved.backends)
        ++addresses[config::id_of(backend.upstream, backend.name)];
    Json upstreams = Json::array();
    for (const upstream::SavedBackend& backend : stored.saved.backends) {
        const auto& [upstream, name, address, health, target] = backend;
        if (upstreams.empty() || upstreams.back()["name"] != upstream)
            upstreams.push_back({{"name", upstream},
                                 {"stored_at", format_timestamp(stored.written_at)},
                                 {"backends", Json::array()},
                                 {"unresolved", Json::array()}});
        const std::string name_id = config::id_of(upstream, name);
        const std::string address_id = config::id_of(upstream, address);
        const state::StateOverride* state_override = stored.saved.overrides.state_for(name_id, address_id);
        const upstream::OperatorState state =
            state_override != nullptr ? state_override->state : upstream::OperatorState::ready;
        const bool is_ready = state == upstream::OperatorState::ready;
        const upstream::OperatorState shown_state =
            is_ready ? upstream::state_asked_for(health.advice) : state;
        const bool is_healthy = health.is_healthy();
        upstreams.back()["backends"].push_back(
            {{"id", addresses[name_id] > 1 ? address_id : name_id},
             {"name", name},
             {"address", address},
             {"target", target.empty() ? name : target},
             {"healthy", is_healthy},
             {"eligible", is_healthy && shown_state == upstream::OperatorState::ready},
             {"score", health.probes.score()},
             {"share", health.impairment.share},
             {"impairment", health.impairment.name()},
             {"state", upstream::name_of(shown_state)},
             {"circuit", health::Circuit::state_names.at(static_cast<std::size_t>(health.circuit.state()))},
             {"reason", health.reason(state).empty() ? Json() : Json(health.reason(state))},
             {"since", format_timestamp(is_ready ? health.since : state_override->set_at)},
             {"returns_at", nullptr},
             {"weight", nullptr},
             {"in_flight", nullptr}});
    }
    return upstreams;
}

/// A daemon of an earlier release has no such route.
std::string certificate_notice(const config::Contact& contact) {
    const Result<Json, Refusal> all = Daemon(contact.admin).ask("GET", "certificates");
    if (!all) return {};
    const std::size_t failing =
        std::ranges::count_if(*all, [](const Json& each) { return !each.at("last_error").is_null(); });
    if (failing == 0) return {};
    return coloured(
               "There is trouble with " + count_of(failing, "certificate") + "; run evenkeel certificates.\n",
               Colour::yellow) +
           "\n";
}

std::string old_processes_notice(const config::Contact& contact) {
    const Result<Json, Refusal> all = Daemon(contact.admin).ask("GET", "old_processes");
    if (!all || all->empty()) return {};
    const WallTime now = WallClock::now();
    std::string lines;
    for (const Json& process : *all) {
        const Json& until = process.at("until");
        lines += fmt::format(
            "The old process {} has been draining for {}{}.\n", process.at("pid").dump(),
            roughly(now - parse_timestamp(process.at("since"))),
            until.is_null() ? "" : ", and ends within " + roughly(parse_timestamp(until) + 1s - now));
    }
    return lines + "\n";
}

Result<std::string> report(const config::Contact& contact, const StatusOptions& options) {
    const bool as_json = options.as_json;
    const auto render = [&](Json all, const std::string& heading) -> Result<std::string> {
        const Result<Json> upstreams = narrowed(std::move(all), options);
        if (!upstreams) return upstreams.error();
        return as_json ? upstreams->dump(options.watches ? -1 : 2) + "\n" : heading + table_of(*upstreams);
    };
    Result<Json, Refusal> live = Daemon(contact.admin).ask("GET", "upstreams");
    if (live)
        return render(std::move(*live), as_json || options.subject
                                            ? ""
                                            : certificate_notice(contact) + old_processes_notice(contact));
    if (!live.error().is_absent || !contact.state_file) return Error{live.error().message};

    const Result<store::Stored> stored = store::StateFile::peek(*contact.state_file);
    if (!stored) return Error{live.error().message + "\n" + stored.error().message};
    const std::string notice = fmt::format("{}\nThis is the last stored state, of {}, and is not live.\n",
                                           live.error().message, format_timestamp(stored->written_at));
    if (as_json) fmt::print(stderr, "{}", notice);
    return render(upstreams_in(*stored), coloured(notice, Colour::yellow) + "\n");
}

}  // namespace

int show_health(const config::Contact& contact) {
    const Result<Json, Refusal> reply = Daemon(contact.admin).ask("GET", "/health");
    if (!reply) return complain(reply.error().message, failed);
    print_now(printable(reply->at("status")) + "\n");
    return fine;
}

int show_status(const config::Contact& contact, const StatusOptions& options) {
    if (!options.watches) {
        const Result<std::string> text = report(contact, options);
        if (!text) return complain(text.error().message, failed);
        print_now(*text);
        return fine;
    }
    for (;; std::this_thread::sleep_for(1s)) {
        const Result<std::string> text = report(contact, options);
        if (options.as_json) {
            text ? print_now(*text) : fmt::print(stderr, "{}\n", text.error().message);
            continue;
        }
        constexpr std::string_view clear_screen = "\x1b[H\x1b[2J";
        print_now(fmt::format("{}{}\n{}\n", is_terminal() ? clear_screen : "",
                              format_timestamp(WallClock::now()),
                              text ? *text : text.error().message + "\n"));
    }
}

}  // namespace evenkeel::cli
