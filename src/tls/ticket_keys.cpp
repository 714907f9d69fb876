#include "evenkeel/tls/ticket_keys.h"

#include <openssl/rand.h>

#include <algorithm>
#include <system_error>

namespace evenkeel::tls {

void TicketKeys::rotate(TimePoint now) {
    keys_.with([now](std::vector<Key>& keys) {
        std::erase_if(keys, [now](const Key& key) { return now - key.made_at >= 2 * period; });
        if (!keys.empty() && now - keys.back().made_at < period) return;
        Key key{{}, now};
        if (RAND_priv_bytes(key.bytes.data(), key.bytes.size()) != 1)
            throw std::system_error(std::make_error_code(std::errc::io_error), "cannot get random bytes");
        keys.push_back(key);
    });
}

TicketKeys::Key TicketKeys::newest() const {
    return keys_.with([](const std::vector<Key>& keys) { return keys.back(); });
}

std::optional<TicketKeys::Key> TicketKeys::find(std::span<const std::uint8_t, 16> name) const {
    return keys_.with([name](const std::vector<Key>& keys) {
        const auto found = std::ranges::find_if(
            keys, [name](const Key& key) { return std::equal(name.begin(), name.end(), key.bytes.begin()); });
        return found == keys.end() ? std::nullopt : std::optional(*found);
    });
}

std::vector<TicketKeys::Key> TicketKeys::all() const {
    return keys_.with([](const std::vector<Key>& keys) { return keys; });
}

void TicketKeys::restore(std::vector<Key> keys) {
    keys_.with([&](std::vector<Key>& own) { own = std::move(keys); });
}

}  // namespace evenkeel::tls
