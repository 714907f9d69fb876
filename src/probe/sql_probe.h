#pragma once

#include <map>
#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "evenkeel/event/fiber.h"
#include "evenkeel/event/watcher.h"
#include "role.h"

/// Probes that go through a database's own client library.
///
/// MariaDB's non-blocking API blocks in the TLS handshake. So each probe runs as plain sequential code on a
/// fiber of the health thread, and gives way to the loop whenever its library would wait.
namespace evenkeel::probe {

struct SqlRow {
    std::optional<std::string> first;              ///< Its first column. Nothing for NULL.
    std::map<std::string, std::string> by_column;  ///< Without the NULLs.

    std::string operator[](const std::string& column) const {
        const auto found = by_column.find(column);
        return found == by_column.end() ? "" : found->second;
    }
};

/// The first rows of a result.
using SqlRows = std::vector<SqlRow>;
inline constexpr std::size_t most_rows_kept = 64;
inline constexpr std::size_t most_rows_read = 10'000;

/// One connection. An error is the probe's outcome.
class SqlClient : NonMovable {
public:
    virtual ~SqlClient() = default;

    virtual Result<std::monostate, Outcome> log_in() = 0;
    virtual Result<ServerState, Outcome> read_state() = 0;
    /// The server gives up on it after the probe's timeout.
    virtual Result<SqlRows, Outcome> run_operators_query(const std::string& sql) = 0;
};

class SqlProbe final : public Probe, event::Watcher {
public:
    SqlProbe(event::Loop& loop, const Target& target, OnOutcome on_outcome);
    ~SqlProbe() override { abandon(); }

    const Target& target() const { return target_; }

    /// For the client. On false the probe is over, and the client has only to clean up.
    [[nodiscard]] bool wait(int fd, event::Interest interest);
    /// Likewise for a connect that is under way. It also sends the PROXY header.
    [[nodiscard]] bool wait_for_connection(int fd);

private:
    void begin();
    void resume();
    void abandon();
    Outcome converse();
    Outcome ask(SqlClient& client);
    void on_ready(bool /*readable*/, bool /*writable*/) override { resume(); }
    void on_deadline() override;

    Target target_;
    event::Timer start_timer_;
    std::optional<event::Fiber> fiber_;
    std::optional<Outcome> outcome_;
    std::string_view awaited_ = "the login";
    bool is_over_ = false;
};

// These throw std::runtime_error if the library lacks a function.
std::unique_ptr<SqlClient> make_postgres_client(SqlProbe& probe, const SharedLibrary& library);
std::unique_ptr<SqlClient> make_mysql_client(SqlProbe& probe, const SharedLibrary& library);

}  // namespace evenkeel::probe
