#include "evenkeel/store/state_file.h"

#include <fcntl.h>
#include <fmt/format.h>
#include <sqlite3.h>
#include <unistd.h>

#include <cstdio>
#include <stdexcept>

#include "evenkeel/base/log.h"
#include "evenkeel/base/uri.h"

namespace evenkeel::store {
namespace {

constexpr int application_id = 0x45564B4C;  // "EVKL"
/// For the other process, while two overlap in an upgrade.
constexpr int busy_timeout_ms = 5000;

struct Problem : std::runtime_error {
    explicit Problem(const std::string& cause, bool damage = false)
        : runtime_error(cause), is_damage(damage) {}

    bool is_damage;
};

void check(sqlite3* database, int status) {
    if (status == SQLITE_OK || status == SQLITE_DONE || status == SQLITE_ROW) return;
    const int error =
        status == SQLITE_IOERR || status == SQLITE_CANTOPEN ? sqlite3_system_errno(database) : 0;
    // Our statements are fixed, so a plain error means that the table is not as we made it.
    throw Problem(error != 0 ? errno_text(error) : sqlite3_errmsg(database),
                  status == SQLITE_CORRUPT || status == SQLITE_NOTADB || status == SQLITE_ERROR);
}

void execute(sqlite3* database, const std::string& sql) {
    check(database, sqlite3_exec(database, sql.c_str(), nullptr, nullptr, nullptr));
}

class Statement : NonMovable {
public:
    Statement(sqlite3* database, const char* sql) : database_(database) {
        check(database, sqlite3_prepare_v2(database, sql, -1, &statement_, nullptr));
    }
    ~Statement() { sqlite3_finalize(statement_); }

    void run_with(std::initializer_list<std::string_view> arguments) {
        int index = 0;
        for (const std::string_view text : arguments)
            check(database_, sqlite3_bind_text(statement_, ++index, text.data(),
                                               static_cast<int>(text.size()), SQLITE_STATIC));
        next_row();
        sqlite3_reset(statement_);
    }

    bool next_row() {
        const int status = sqlite3_step(statement_);
        check(database_, status);
        return status == SQLITE_ROW;
    }

    std::int64_t number(int column) const { return sqlite3_column_int64(statement_, column); }
    std::string text(int column) const {
        const unsigned char* text = sqlite3_column_text(statement_, column);
        return text != nullptr ? reinterpret_cast<const char*>(text) : "";
    }

private:
    sqlite3* database_;
    sqlite3_stmt* statement_ = nullptr;
};

std::int64_t ask(sqlite3* database, const char* sql) {
    Statement statement(database, sql);
    return statement.next_row() ? statement.number(0) : 0;
}

bool is_blank(sqlite3* database) {
    return ask(database, "SELECT count(*) FROM sqlite_schema") == 0;
}

}  // namespace

StateFile::StateFile(std::string path, bool is_unread)
    : path_(std::move(path)), is_unread_(is_unread), database_(nullptr, sqlite3_close) {}

void StateFile::open(Access access) {
    const bool writes = access == Access::write;
    // Overrides may hold secrets, and SQLite would make the file readable by all. Closing a descriptor drops
    // this process's locks, so none may be open meanwhile.
    if (database_) sqlite3_db_config(database_.get(), SQLITE_DBCONFIG_NO_CKPT_ON_CLOSE, 1, nullptr);
    database_.reset();
    if (writes && !Fd(::open(path_.c_str(), O_RDWR | O_CREAT | O_CLOEXEC, 0640)))
        throw Problem(errno_text(errno));
    // If there is no write-ahead log, open the file as immutable, or the reader would have to create a log.
    const bool is_at_rest = !writes && ::access((path_ + "-wal").c_str(), F_OK) != 0;
    const std::string uri = "file:" + percent_encoded(path_, "%?#") + (is_at_rest ? "?immutable=1" : "");
    sqlite3* database = nullptr;
    const int status =
        sqlite3_open_v2(uri.c_str(), &database,
                        SQLITE_OPEN_URI | (writes ? SQLITE_OPEN_READWRITE : SQLITE_OPEN_READONLY), nullptr);
    database_.reset(database);
    check(database, status);
    sqlite3_busy_timeout(database, busy_timeout_ms);

    // Until the file is known to be ours, not even closing may change it.
    sqlite3_db_config(database, SQLITE_DBCONFIG_NO_CKPT_ON_CLOSE, 1, nullptr);
    if (const std::int64_t found = ask(database, "PRAGMA user_version"); found > version)
        throw Problem(fmt::format(
            "a newer release wrote it, in version {}, and this one reads up to {}; it is left untouched",
            found, version));
    if (!is_blank(database) && ask(database, "PRAGMA application_id") != application_id)
        throw Problem("it is another program's database; it is left untouched");
    if (!writes) return;
    sqlite3_db_config(database, SQLITE_DBCONFIG_NO_CKPT_ON_CLOSE, 0, nullptr);
    execute(database, "PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL");
    if (!is_blank(database)) return;
    execute(database, fmt::format("BEGIN IMMEDIATE; PRAGMA application_id = {}; PRAGMA user_version = {};"
                                  "CREATE TABLE IF NOT EXISTS records (key TEXT PRIMARY KEY, value TEXT NOT "
                                  "NULL, written_ms INTEGER NOT NULL);"
                                  "COMMIT",
                                  application_id, version));
}

Stored StateFile::read() {
    Stored stored;
    if (is_blank(database_.get())) return stored;
    if (Statement verdict(database_.get(), "PRAGMA quick_check(1)");
        verdict.next_row() && verdict.text(0) != "ok")
        throw Problem("its pages are damaged", true);
    const WallTime now = WallClock::now();
    for (Statement rows(database_.get(), "SELECT value, written_ms FROM records ORDER BY key");
         rows.next_row();) {
        const WallTime written_at(1ms *
                                  std::clamp<std::int64_t>(rows.number(1), 0, now.time_since_epoch() / 1ms));
        stored.written_at = std::max(stored.written_at, written_at);
        // Ejection times have kept running since the write.
        const Result<state::SavedState> piece =
            state::decode(rows.text(0), Clock::now() - (now - written_at));
        if (!piece) throw Problem("a record in it cannot be read", true);
        stored.saved.add(*piece);
    }
    return stored;
}

Result<Stored> StateFile::peek(const std::string& path) {
    try {
        StateFile file(path);
        file.open(Access::read);
        return file.read();
    } catch (const Problem& error) {
        return Error{fmt::format("cannot read the state file {}: {}", path, error.what())};
    }
}

Result<state::SavedState> StateFile::recover() {
    if (::access(path_.c_str(), F_OK) != 0) return state::SavedState();
    try {
        open(Access::read);
        return read().saved;
    } catch (const Problem& error) {
        if (!error.is_damage)
            return Error{fmt::format("cannot read the state file {}: {}", path_, error.what())};
        move_aside("damaged", error.what());
        return state::SavedState();
    }
}

void StateFile::move_aside(const std::string& label, const std::string& cause) {
    const std::string aside = fmt::format("{}.{}-{}", path_, label, format_timestamp(WallClock::now()));
    for (const char* suffix : {"-wal", "-shm"})
        std::rename((path_ + suffix).c_str(), (aside + suffix).c_str());
    const bool has_moved = std::rename(path_.c_str(), aside.c_str()) == 0;
    log::error(
        "the state file {} is {} ({}); {}", path_, label, cause,
        has_moved ? "it was moved aside to " + aside : "it cannot be moved aside: " + errno_text(errno));
    database_.reset();
}

bool StateFile::is_open() const {
    try {
        return database_ && version_of_file(path_) == last_written_version_ &&
               ask(database_.get(), "PRAGMA data_version") == data_version_;
    } catch (const Problem&) {
        return false;
    }
}

void StateFile::commit(const std::vector<Record>& records, bool replaces_all) {
    if (replaces_all) {
        open(Access::write);
        if (const state::SavedState held = read().saved;
            std::exchange(is_unread_, false) && (!held.backends.empty() || !held.additions.empty())) {
            move_aside("unread", "it could not be read at the start");
            open(Access::write);
        }
    }
    execute(database_.get(), replaces_all ? "BEGIN IMMEDIATE; DELETE FROM records" : "BEGIN IMMEDIATE");
    Statement put(database_.get(), "REPLACE INTO records VALUES (?, ?, ?)");
    Statement remove(database_.get(), "DELETE FROM records WHERE key = ?");
    const std::string now = std::to_string(WallClock::now().time_since_epoch() / 1ms);
    for (const auto& [key, value] : records)
        value ? put.run_with({key, *value, now}) : remove.run_with({key});
    if (replaces_all) data_version_ = ask(database_.get(), "PRAGMA data_version");
    execute(database_.get(), "COMMIT");
    last_written_version_ = version_of_file(path_);
}

Result<> StateFile::write(const std::vector<Record>& records, bool replaces_all) {
    for (bool may_try_again = replaces_all;; may_try_again = false) {
        try {
            commit(records, replaces_all);
            return {};
        } catch (const Problem& error) {
            if (error.is_damage) move_aside("damaged", error.what());
            database_.reset();
            if (!error.is_damage || !may_try_again)
                return Error{fmt::format("cannot write the state file {}: {}", path_, error.what())};
        }
    }
}

}  // namespace evenkeel::store
