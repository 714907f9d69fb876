#include <fmt/format.h>

#include <thread>

#include "daemon.h"
#include "daemon_commands.h"
#include "exit_status.h"
#include "terminal.h"

namespace evenkeel::cli {

int show_events(const config::Contact& contact, bool as_json, bool follows) {
    const Daemon daemon(contact.admin);
    std::uint64_t seq = 0;
    const auto show = [&](const Json& event) {
        if (event.contains("seq")) seq = event.at("seq").get_ref<const Json::number_unsigned_t&>();
        const Colour of_health = event.value("healthy", false) ? Colour::green : Colour::red;
        print_now(
            as_json
                ? event.dump() + "\n"
                : fmt::format("{}  {}  {}\n", event.value("timestamp", ""), printable(event.value("id", "")),
                              coloured(printable(event.value("reason", "")),
                                       event.contains("state") || event.value("impairment", "none") != "none"
                                           ? Colour::yellow
                                           : of_health)));
    };
    const Result<Json, Refusal> earlier = daemon.ask("GET", "events");
    if (!earlier) return complain(earlier.error().message, failed);
    for (const Json& event : *earlier) show(event);
    if (!follows && earlier->empty() && !as_json) fmt::print(stderr, "no events yet\n");

    // Reconnects after an upgrade or a restart.
    for (std::string last_said; follows; std::this_thread::sleep_for(250ms)) {
        const Refusal end = daemon.follow_events(seq, show);
        if (end.status / 100 == 4) return complain(end.message, failed);
        if (std::exchange(last_said, end.message) != end.message)
            fmt::print(stderr, "{}; trying again\n", end.message);
    }
    return fine;
}

}  // namespace evenkeel::cli
