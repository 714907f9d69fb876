#include <fmt/format.h>

#include "daemon.h"
#include "daemon_commands.h"
#include "evenkeel/base/text.h"
#include "exit_status.h"
#include "terminal.h"
#include "times.h"

namespace evenkeel::cli {
namespace {

std::vector<Cell> row_of(const Json& certificate, WallTime now) {
    const std::vector<std::string> names = certificate.at("names");
    std::vector<Cell> row{{names.empty() ? "-" : join(names, ",")},
                          {certificate.at(certificate.at("source") == "acme" ? "source" : "file")},
                          {"-"},
                          {"-"},
                          {"-"}};
    if (const Json& expiry = certificate.at("expires_at"); !expiry.is_null()) {
        const WallTime time = parse_timestamp(expiry);
        const std::string day = format_utc(time, "%Y-%m-%d");
        row[2] = time > now ? Cell{fmt::format("{} (in {})", day, roughly(time - now))}
                            : Cell{day + " (expired)", Colour::red};
    }
    if (const Json& renewal = certificate.at("next_renewal_at"); !renewal.is_null()) {
        const Duration left = parse_timestamp(renewal) - now;
        row[3] = {left < 1s ? "now" : "in " + roughly(left)};
    }
    if (const Json& error = certificate.at("last_error"); !error.is_null()) row[4] = {error, Colour::red};
    return row;
}

}  // namespace

int show_certificates(const config::Contact& contact, bool as_json) {
    const Result<Json, Refusal> all = Daemon(contact.admin).ask("GET", "certificates");
    if (!all) return complain(all.error().message, failed);
    std::vector<std::vector<Cell>> rows(1);
    for (const char* title : {"NAMES", "SOURCE", "EXPIRES", "NEXT RENEWAL", "LAST ERROR"})
        rows[0].push_back({title, Colour::bold});
    for (const Json& certificate : *all) rows.push_back(row_of(certificate, WallClock::now()));
    print_now(as_json ? all->dump(2) + "\n" : aligned(rows));
    return fine;
}

}  // namespace evenkeel::cli
