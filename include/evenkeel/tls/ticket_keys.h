#pragma once

#include <array>
#include <cstdint>
#include <optional>
#include <span>
#include <vector>

#include "evenkeel/base/guarded.h"
#include "evenkeel/base/time.h"

namespace evenkeel::tls {

/// The keys that encrypt session tickets. All listeners and workers share them, for the life of the process
/// and of those that it hands over to.
class TicketKeys {
public:
    /// A key encrypts new tickets for this long, and decrypts for as long again, which is a ticket's
    /// lifetime.
    static constexpr Duration period = 2h;

    struct Key {
        std::array<std::uint8_t, 80> bytes{};  ///< A name of 16, then 32 to authenticate and 32 to encrypt.
        TimePoint made_at;
    };

    /// Makes a key if one is due, and forgets those that are too old. Call it before any use, and then often.
    void rotate(TimePoint now);

    Key newest() const;
    std::optional<Key> find(std::span<const std::uint8_t, 16> name) const;

    std::vector<Key> all() const;
    void restore(std::vector<Key> keys);

private:
    Guarded<std::vector<Key>> keys_;
};

}  // namespace evenkeel::tls
