#include "control_routes.h"

#include "evenkeel/base/text.h"
#include "json.h"

namespace evenkeel::admin {
namespace {

/// A config's problems come as one text, in which an indented line belongs to the one before.
std::vector<std::string> problems_in(const std::string& text) {
    std::vector<std::string> problems;
    for (const std::string_view line : split(text, '\n')) {
        if (line.starts_with(' ') && !problems.empty()) {
            problems.back() += "\n" + std::string(line);
        } else {
            problems.emplace_back(line);
        }
    }
    return problems;
}

Response response_to(const ReloadResult& result) {
    switch (result.kind) {
        case ReloadResult::Kind::applied:
            return json_response({{"changes", result.text}, {"warnings", result.warnings}});
        case ReloadResult::Kind::bad_config:
        case ReloadResult::Kind::refused:
            return json_response({{"error", result.text},
                                  {"errors", problems_in(result.text)},
                                  {"bad_config", result.kind == ReloadResult::Kind::bad_config}},
                                 422);
        case ReloadResult::Kind::unavailable: break;
    }
    return error_response(503, result.text);
}

}  // namespace

Answer get_kill_switch(const Call& call) {
    const std::vector<std::string> sources = call.kill_switch.sources_that_are_on();
    return json_response({{"active", !sources.empty()}, {"sources", sources}});
}

Answer put_kill_switch(const Call& call) {
    const Result<Json> body = parse_body(call.request.body);
    if (!body) return error_response(400, body.error().message);
    if (body->size() != 1 || !body->contains("active") || !body->at("active").is_boolean())
        return error_response(400, R"(the body must be {"active": true} or {"active": false})");
    call.kill_switch.set(watchdog::KillSwitch::Source::api, body->at("active").get<bool>());
    return once_stored(call, *get_kill_switch(call));
}

Answer post_reload(const Call& call) {
    call.reload([respond = call.respond](const ReloadResult& result) { respond(response_to(result)); });
    return std::nullopt;
}

}  // namespace evenkeel::admin
