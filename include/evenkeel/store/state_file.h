#pragma once

#include <cstdint>
#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "evenkeel/handover/estate.h"

struct sqlite3;

/// What outlives the process. docs/development.md has the rules of its format.
namespace evenkeel::store {

struct Stored {
    handover::Estate estate;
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

    explicit StateFile(std::string path);

    /// Reads a file without changing it.
    static Result<Stored> peek(const std::string& path);

    /// What it holds. A damaged one is moved aside, and one that cannot be used is left; both are logged.
    handover::Estate recover();

    /// All on disk, or none. If `replaces_all`, no other record stays.
    Result<> write(const std::vector<Record>& records, bool replaces_all);

    /// False before the first write, after a failed one, and when the file has been removed from under it.
    bool is_open() const;

private:
    enum class Access : std::uint8_t { read, write };

    /// These throw, and the public functions catch.
    void open(Access access);
    Stored read();
    void move_aside(const std::string& cause);

    std::string path_;
    std::unique_ptr<sqlite3, int (*)(sqlite3*)> database_;
};

}  // namespace evenkeel::store
