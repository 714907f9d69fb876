#include "evenkeel/route/rate_table.h"

#include <algorithm>
#include <span>

#include "evenkeel/base/hash.h"

namespace evenkeel::route {

Duration RateTable::spend(const config::RateLimit& limit, const IpAddress& client, TimePoint now,
                          std::string_view key) {
    // An IPv6 client can have any address in its /64.
    const std::string_view address(reinterpret_cast<const char*>(client.bytes().data()),
                                   client.is_v4() ? 16 : 8);
    // The seeds differ, so that no key can pose as an address.
    const std::uint64_t seed = seed_ ^ limit.scope;
    std::atomic<TimePoint>& spent_until =
        slot_for(key.empty() ? stable_hash(address, seed) : stable_hash(key, ~seed)).spent_until;

    const Duration cost = std::max<Duration>(limit.per / limit.requests, 1ns);
    const Duration allowance =
        cost * std::min<std::int64_t>(limit.burst.value_or(limit.requests), 24h * 3650 / cost);
    for (TimePoint spent = spent_until.load(std::memory_order_relaxed);;) {
        const TimePoint next = std::max(spent, now) + cost;
        if (next > now + allowance) return next - now - allowance;
        if (spent_until.compare_exchange_weak(spent, next, std::memory_order_relaxed)) return 0s;
    }
}

RateTable::Slot& RateTable::slot_for(std::uint64_t key) {
    constexpr std::size_t ways = 8;
    const std::span<Slot> set = std::span(slots_).subspan(key % (slots_.size() / ways) * ways, ways);
    Slot* idlest = &set.front();
    for (Slot& slot : set) {
        if (slot.key.load(std::memory_order_relaxed) == key) return slot;
        if (slot.spent_until.load(std::memory_order_relaxed) <
            idlest->spent_until.load(std::memory_order_relaxed))
            idlest = &slot;
    }
    // Two workers can race here, which at worst lets one more request through.
    if (idlest->key.exchange(key, std::memory_order_relaxed) != key)
        idlest->spent_until.store({}, std::memory_order_relaxed);
    return *idlest;
}

}  // namespace evenkeel::route
