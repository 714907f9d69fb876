#pragma once

#include <cstdint>
#include <optional>

namespace evenkeel::health {

enum class Verdict : std::uint8_t { up, down };

/// Turns probe results into an up-or-down verdict that does not flap. It starts up.
class Hysteresis {
public:
    struct Thresholds {
        int healthy;
        int unhealthy;
    };

    /// Returns the new verdict when this result changes it. The thresholds are an argument because a
    /// reload may change them in the middle of a streak.
    [[nodiscard]] std::optional<Verdict> record(bool passed, Thresholds thresholds);

    Verdict verdict() const { return verdict_; }

    /// How many results in a row were like the latest.
    int streak() const { return streak_; }

private:
    Verdict verdict_ = Verdict::up;
    bool last_passed_ = true;
    int streak_ = 0;
};

}  // namespace evenkeel::health
