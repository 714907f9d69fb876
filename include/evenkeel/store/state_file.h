#pragma once

#include <cstdint>
#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "evenkeel/base/fd.h"
#include "evenkeel/state/saved_state.h"

struct sqlite3;

namespace evenkeel::store {

struct Stored {
    state::SavedState saved;
    WallTime written_at;
};

/// One piece of the saved state, which is written and removed as a whole.
struct Record {
    std::string key;
    std::optional<std::string> value;  ///< An encoded `SavedState`. Without a value, the record is removed.
};

/// The SQLite file, whose format docs/contributing/formats.md describes. Every call may wait for the disk.
class StateFile {
public:
    static constexpr int version = 1;

    /// `is_unread` says that the file could not be read at the start. It may hold state that was never
    /// restored, so it is moved aside rather than overwritten.
    explicit StateFile(std::string path, bool is_unread = false);

    /// Reads a file without changing it.
    static Result<Stored> peek(const std::string& path);

    /// Reads the file at a start. A damaged file is moved aside, and gives an empty state.
    Result<state::SavedState> recover();

    /// Writes in one transaction. `replaces_all` deletes every other record, and is required unless
    /// `is_open`.
    Result<> write(const std::vector<Record>& records, bool replaces_all);

    /// False before the first write, after a failed one, and when something else has touched the file.
    bool is_open() const;

private:
    enum class Access : std::uint8_t { read, write };

    /// These throw, and the public functions catch.
    void open(Access access);
    Stored read();
    void commit(const std::vector<Record>& records, bool replaces_all);

    void move_aside(const std::string& label, const std::string& cause);

    std::string path_;
    bool is_unread_;
    FileVersion last_written_version_{};
    /// Another connection's writes go to the write-ahead log, and leave the main file as it was.
    std::int64_t data_version_ = 0;
    std::unique_ptr<sqlite3, int (*)(sqlite3*)> database_;
};

}  // namespace evenkeel::store
