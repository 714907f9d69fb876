#pragma once

#include <array>
#include <cstdint>
#include <optional>
#include <string>
#include <unordered_set>
#include <utility>

namespace evenkeel::auth {

enum class Verdict : std::uint8_t { right, wrong, busy };

/// A password, and the hash that it is to match.
struct Login {
    std::string password;
    std::string hash;
    /// Otherwise `hash` is someone else's, so that the refusal takes as long as that of a wrong password.
    bool is_known_user = false;
    /// A salted digest of the user and all of the above. A cache keeps only this, and a changed file makes it
    /// miss.
    std::string tag;
};

/// The latest verdicts, by tag. Wrong ones have their own room, so that guessing evicts nobody.
class VerdictCache {
public:
    /// At least this many of each kind are kept, and at most twice that.
    static constexpr std::size_t size = 4096;

    std::optional<Verdict> find(const std::string& tag) {
        for (const Verdict verdict : {Verdict::right, Verdict::wrong}) {
            const Room& room = rooms_.at(static_cast<std::size_t>(verdict));
            if (room.recent.contains(tag)) return verdict;
            if (!room.older.contains(tag)) continue;
            add(tag, verdict);
            return verdict;
        }
        return std::nullopt;
    }

    void add(const std::string& tag, Verdict verdict) {
        if (verdict == Verdict::busy) return;
        Room& room = rooms_.at(static_cast<std::size_t>(verdict));
        if (room.recent.size() == size) room.older = std::exchange(room.recent, {});
        room.recent.insert(tag);
    }

private:
    struct Room {
        std::unordered_set<std::string> recent;
        std::unordered_set<std::string> older;
    };

    std::array<Room, 2> rooms_;
};

}  // namespace evenkeel::auth
