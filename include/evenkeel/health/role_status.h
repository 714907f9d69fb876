#pragma once

#include <array>
#include <cstdint>
#include <string>
#include <string_view>

#include "evenkeel/config/health_check.h"

namespace evenkeel::health {

/// What probes have shown of a database's role.
struct RoleStatus {
    /// All but the first keep every client off the backend, whatever else speaks for it.
    enum class Kind : std::uint8_t {
        accepted,
        wrong,    ///< It has answered with another role, and no probe has passed since.
        waiting,  ///< It has claimed to be the primary, and another server may be.
        rival,    ///< It goes on claiming so, and so does the server that is in use.
    };
    static constexpr std::array<std::string_view, 4> kind_names{"accepted", "wrong", "waiting", "rival"};

    config::Role wanted{};  ///< When the rest was found.
    Kind kind = Kind::accepted;
    std::string primary = {};  ///< Names the server, if it last claimed to be the only one that takes writes.
    bool is_writer = false;    ///< It is that primary, and in use.
    /// It has refused a connection since its latest pass, and may come back in another role.
    bool is_in_doubt = false;
    std::string why = {};  ///< It is waiting, or a rival.

    bool is_barred() const { return kind != Kind::accepted; }

    bool operator==(const RoleStatus&) const = default;
};

}  // namespace evenkeel::health
