#include "role.h"

#include <fmt/format.h>

#include "evenkeel/base/text.h"

namespace evenkeel::probe {

Outcome judge(const ServerState& server, const config::HealthCheck& check) {
    if ((check.role == config::Role::primary && !server.is_primary) ||
        (check.role == config::Role::replica && !server.is_replica))
        return {.result = Outcome::Result::failed, .cause = server.description, .is_wrong_role = true};
    if (!server.problem.empty()) return failure(server.problem);
    if (check.max_lag && server.lag && *server.lag > *check.max_lag) {
        const double seconds = to_seconds(*server.lag);
        return failure(fmt::format("{:.{}f} s behind, and max_lag is {}", seconds, seconds < 1 ? 2 : 0,
                                   format_duration(*check.max_lag)));
    }
    return {.result = Outcome::Result::passed,
            .cause = server.description,
            .primary = check.role == config::Role::primary ? server.identity : ""};
}

std::string quote_server(std::string_view message, const config::HealthCheck& check) {
    constexpr std::size_t longest = 200;
    std::string text(trim(message));
    if (const std::string password = check.password.value_or(""); !password.empty()) {
        for (std::size_t at = text.find(password); at != std::string::npos;
             at = text.find(password, at + hidden.size()))
            text.replace(at, password.size(), hidden);
    }
    return printable_line(text, longest);
}

}  // namespace evenkeel::probe
