#pragma once

#include <array>
#include <cstdint>
#include <string>
#include <string_view>

namespace evenkeel::health {

/// The ways in which a backend can do worse than its peers.
enum class Signal : std::uint8_t { errors, rejections, latency };
inline constexpr std::array<std::string_view, 3> signal_names{"errors", "rejections", "latency"};

template <typename T>
struct BySignal : std::array<T, signal_names.size()> {
    T& operator[](Signal signal) { return this->data()[static_cast<std::size_t>(signal)]; }
    const T& operator[](Signal signal) const { return this->data()[static_cast<std::size_t>(signal)]; }
};

/// Why a healthy backend gets less than its part of the traffic. A mere suspicion is not shown here.
struct Impairment {
    enum class Kind : std::uint8_t { none, degraded, stalled };
    static constexpr std::array<std::string_view, 3> kind_names{"none", "degraded", "stalled"};
    static constexpr double lowest_share = 0.002;

    Kind kind = Kind::none;
    double share = 1;
    std::string why = {};
    // Of a degraded backend, so that the next process can judge its recovery.
    Signal signal = Signal::errors;
    double bad_rate = 0;
    bool is_needed = false;  ///< Its share would be lower, but the other backends could not take more.

    static std::string_view name_of(Kind kind) { return kind_names.at(static_cast<std::size_t>(kind)); }
    std::string_view name() const { return name_of(kind); }
    /// As in "degraded (share 0.25): WHY".
    std::string describe() const;

    bool operator==(const Impairment&) const = default;
};

}  // namespace evenkeel::health
