#pragma once

#include <cstdint>
#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "evenkeel/base/fd.h"
#include "evenkeel/state/saved_state.h"

struct sqlite3;

/// What outlives the process. docs/formats.md has the rules of its format.
namespace evenkeel::store {

struct Stored {
    state::SavedState saved;
    WallTime written_at;
};

/// One piece of an estate, which is written and removed as a whole.
struct Record {
    std::string key;
    std::optional<std::string> value;  ///< An encoded estate with just that piece. Nothing removes it.
};

/// The SQLite file. Every call may wait for the disk.
class StateFile {
public:
    static constexpr int version = 1;

    /// One that `is_unread` may hold what nobody has taken in, so it is moved aside, and not written over.
    explicit StateFile(std::string path, bool is_unread = false);

    /// Reads a file without changing it.
    static Result<Stored> peek(const std::string& path);

    /// What it holds. A damaged one is moved aside, and then holds nothing.
    Result<state::SavedState> recover();

    /// All on disk, or none. If `replaces_all`, which it must unless `is_open`, no other record stays.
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
    FileVersion as_we_left_it_{};
    /// Another connection's writes go to the write-ahead log, and leave the main file as it was.
    std::int64_t data_version_ = 0;
    std::unique_ptr<sqlite3, int (*)(sqlite3*)> database_;
};

}  // namespace evenkeel::store
