#include "daemon.h"
#include "daemon_commands.h"
#include "exit_status.h"
#include "terminal.h"

namespace evenkeel::cli {

int request_reload(const config::Contact& contact) {
    const Result<Json, Refusal> reply = Daemon(contact.admin).ask("POST", "reload");
    if (!reply && reply.error().status != 422) return complain(reply.error().message, failed);
    if (!reply) {
        return complain("reload failed, so the previous config stays in force:\n" + reply.error().message,
                        reply.error().is_bad_config ? bad_config_or_usage : failed);
    }
    for (const Json& warning : reply->at("warnings"))
        fmt::print(stderr, "warning: {}\n", warning.get<std::string>());
    fmt::print("reload succeeded: {}\n", reply->at("changes").get<std::string>());
    return fine;
}

}  // namespace evenkeel::cli
