#pragma once

#include <cstdint>

#include "evenkeel/config/passive.h"
#include "evenkeel/health/failure.h"

namespace evenkeel::health {

/// Keeps a backend that failed live traffic out for a while, and then on trial. Holds double with each
/// relapse and halve while the backend stays well.
class Circuit {
public:
    enum class State : std::uint8_t { closed, open, half_open };
    static constexpr std::array<std::string_view, 3> state_names{"closed", "open", "half_open"};

    /// Why a hold ends. Only one that was served can make the next longer.
    enum class Release : std::uint8_t { served, disproved, recalled };

    /// All that it knows, for another process to go on from.
    struct Memory {
        TimePoint held_until;
        TimePoint closed_at;
        Duration hold{};
        State state = State::closed;
        Release release = Release::served;
        Failure cause{};
        int probes_passed = 0;
        int trial_requests_passed = 0;
    };

    Circuit() = default;
    explicit Circuit(const Memory& memory) : memory_(memory) {}

    const Memory& memory() const { return memory_; }

    void open(Failure cause, TimePoint now, const config::Passive& settings);
    void begin_trial(Release release);
    /// Returns whether that was the last request of the trial, which closes the circuit.
    [[nodiscard]] bool pass_trial_request(TimePoint now, const config::Passive& settings);

    void record_probe(bool passed);
    /// Takes in a `max_eject_for` that a reload has lowered.
    void limit_hold(TimePoint now, const config::Passive& settings);

    State state() const { return memory_.state; }
    Failure cause() const { return memory_.cause; }
    TimePoint held_until() const { return memory_.held_until; }
    /// In a row, since it opened.
    int probes_passed() const { return memory_.probes_passed; }

private:
    Duration next_hold(TimePoint now, const config::Passive& settings) const;

    Memory memory_;
};

}  // namespace evenkeel::health
