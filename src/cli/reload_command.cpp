#include "reload_command.h"

#include <nlohmann/json.hpp>

#include "daemon.h"
#include "evenkeel/config/load.h"
#include "exit_status.h"

namespace evenkeel::cli {

int request_reload(const std::optional<std::string>& path, const std::optional<std::string>& address) {
    const Result<config::Admin> admin = config::load_admin(path, address);
    if (!admin) return complain(admin.error().message, bad_config_or_usage);
    const Result<DaemonReply> reply = ask_daemon(*admin, "POST", "/api/v1/reload");
    if (!reply) return complain(reply.error().message, failed);

    try {
        const nlohmann::json body = nlohmann::json::parse(reply->body);
        if (reply->status != 200) {
            const bool is_bad_config = reply->status == 422 && path && !config::load(*path);
            const std::string_view lead = reply->status == 422
                                              ? "reload failed, so the previous config stays in force:\n"
                                              : "the daemon refused: ";
            const std::string hint =
                reply->status == 401 ? "\nIf the token is new, the daemon learns it from SIGHUP." : "";
            return complain(std::string(lead) + body.at("error").get<std::string>() + hint,
                            is_bad_config ? bad_config_or_usage : failed);
        }
        for (const std::string& warning : body.at("warnings").get<std::vector<std::string>>())
            fmt::print(stderr, "warning: {}\n", warning);
        fmt::print("reload succeeded: {}\n", body.at("changes").get<std::string>());
        return fine;
    } catch (const nlohmann::json::exception&) {
        return complain(fmt::format("that is not evenkeel's admin listener: it answered {}", reply->status),
                        failed);
    }
}

}  // namespace evenkeel::cli
