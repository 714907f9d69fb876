#pragma once

#include <cstdint>

#include "evenkeel/config/passive.h"
#include "evenkeel/health/failure.h"

namespace evenkeel::health {

/// A circuit breaker. It ejects a backend that fails live traffic (open), and then lets trial requests
/// through (half open). The ejection time doubles with each repeated ejection, and halves while the backend
/// is healthy.
class Circuit {
public:
    enum class State : std::uint8_t { closed, open, half_open };
    static constexpr std::array<std::string_view, 3> state_names{"closed", "open", "half_open"};

    /// Why an ejection ended. Only `expired` doubles the next ejection time.
    enum class Release : std::uint8_t {
        expired,    ///< The ejection time ran out.
        recovered,  ///< The backend accepts connections again, or has restarted.
        recalled,   ///< The upstream needs the backend back.
    };

    /// The whole state, for saving and restoring.
    struct Data {
        TimePoint ejected_until;
        TimePoint closed_at;
        Duration ejection_time{};
        State state = State::closed;
        Release release = Release::expired;
        Failure cause{};
        int probes_passed = 0;
        int trial_requests_passed = 0;
    };

    Circuit() = default;
    explicit Circuit(const Data& data) : data_(data) {}

    const Data& data() const { return data_; }

    void open(Failure cause, TimePoint now, const config::Passive& settings);
    void begin_trial(Release release);
    /// Returns whether that was the last request of the trial, which closes the circuit.
    [[nodiscard]] bool pass_trial_request(TimePoint now, const config::Passive& settings);

    void record_probe(bool passed);
    /// Shortens the current ejection after a reload has lowered `max_eject_for`.
    void limit_ejection(TimePoint now, const config::Passive& settings);

    State state() const { return data_.state; }
    Failure cause() const { return data_.cause; }
    TimePoint ejected_until() const { return data_.ejected_until; }
    /// In a row, since the circuit opened.
    int probes_passed() const { return data_.probes_passed; }

private:
    Duration next_ejection_time(TimePoint now, const config::Passive& settings) const;

    Data data_;
};

}  // namespace evenkeel::health
