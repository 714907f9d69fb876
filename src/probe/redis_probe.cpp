#include <fmt/format.h>

#include <initializer_list>

#include "evenkeel/base/text.h"
#include "role.h"
#include "stream_probe.h"
#include "types.h"

namespace evenkeel::probe {
namespace {

std::string command(std::initializer_list<std::string_view> words) {
    std::string bytes = fmt::format("*{}\r\n", words.size());
    for (const std::string_view word : words) bytes += fmt::format("${}\r\n{}\r\n", word.size(), word);
    return bytes;
}

/// Empty if INFO lacks the field.
std::string_view field_of(std::string_view info, std::string_view name) {
    const std::string start = fmt::format("\n{}:", name);
    const std::size_t at = info.find(start);
    if (at == std::string_view::npos) return {};
    info.remove_prefix(at + start.size());
    return info.substr(0, info.find_first_of("\r\n"));
}

ServerState state_in(std::string_view info) {
    const std::string_view role = field_of(info, "role");
    ServerState server{.is_primary = role == "master", .is_replica = role == "slave" || role == "replica"};
    server.description = server.is_replica ? "is a replica" : "is a primary";
    if (!server.is_primary && !server.is_replica) server.description = "is neither a primary nor a replica";
    // The primaries of Redis Cluster are shards.
    if (field_of(info, "cluster_enabled") != "1")
        server.identity = printable_line(field_of(info, "run_id"), 64);
    if (server.is_replica && field_of(info, "master_link_status") != "up") {
        server.problem = field_of(info, "master_sync_in_progress") == "1"
                             ? "is a replica that is still syncing"
                             : "is a replica whose link to its primary is down";
    }
    if (field_of(info, "loading") == "1") server.problem = "is loading its data";
    return server;
}

/// Logs in, and judges the server by its INFO.
class RedisProbe final : public StreamProbe {
public:
    RedisProbe(event::Loop& loop, const Target& target, OnOutcome on_outcome)
        : StreamProbe(loop, target, std::move(on_outcome)),
          is_logging_in_(check().password.has_value()),
          address_(target.address.to_string()) {
        const std::string password = check().password.value_or("");
        if (!is_logging_in_) {
            send(command({"INFO"}));
        } else {
            const std::optional<std::string>& user = check().user;
            send(user ? command({"AUTH", *user, password}) : command({"AUTH", password}));
        }
    }

private:
    void on_input() override {
        const std::size_t line_end = input_.find("\r\n");
        const char kind = input_.front();
        if ((kind != '-' && kind != (is_logging_in_ ? '+' : '$')) ||
            (line_end == std::string::npos && input_.size() == longest_input)) {
            finish(failure("malformed response: it is not one of Redis"));
            return;
        }
        if (line_end == std::string::npos) return;
        const std::string line = input_.substr(1, line_end - 1);
        if (kind == '-') {
            finish(failure(describe_error(line)));
        } else if (std::exchange(is_logging_in_, false)) {
            input_.clear();
            send(command({"INFO"}));
        } else {
            read_info(parse_integer<std::size_t>(line).value_or(longest_input), line_end + 2);
        }
    }

    void read_info(std::size_t size, std::size_t start) {
        if (size >= longest_input - start) {
            finish(failure("malformed response: its INFO is missing or too long"));
        } else if (input_.size() >= start + size) {
            const std::string_view info = std::string_view(input_).substr(start - 1, size + 1);
            ServerState server = state_in(info);
            if (field_of(info, "run_id").empty()) server.identity = address_;
            finish(judge(server, check()));
        }
    }

    std::string describe_error(std::string_view error) const {
        if (error.starts_with("WRONGPASS") || error.starts_with("ERR invalid password"))
            return "password refused";
        if (error.starts_with("NOAUTH")) return "it wants a password";
        if (error.starts_with("LOADING")) return "is loading its data";
        if (error.find("password configured") != std::string_view::npos ||
            error.find("no password is set") != std::string_view::npos)
            return "password refused: the server has none set";
        // An unknown command is answered with a part of its arguments.
        return quote_server(error.substr(0, error.find(", with args")), check());
    }

    void on_end() override { finish(failure("the connection closed before " + awaited())); }
    std::string awaited() const override {
        return is_logging_in_ ? "the answer to AUTH" : "the answer to INFO";
    }

    bool is_logging_in_;
    std::string address_;
};

}  // namespace

std::unique_ptr<Probe> start_redis(event::Loop& loop, const Target& target, Probe::OnOutcome on_outcome) {
    return std::make_unique<RedisProbe>(loop, target, std::move(on_outcome));
}

}  // namespace evenkeel::probe
