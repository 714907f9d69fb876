#include "evenkeel/route/request_id.h"

#include <openssl/rand.h>

#include <algorithm>
#include <cstdint>
#include <span>
#include <stdexcept>

#include "evenkeel/base/text.h"

namespace evenkeel::route {
namespace {

constexpr std::size_t uuid_bytes = 16;

/// Drawn in batches, since most of a draw's cost does not depend on its size.
std::span<std::uint8_t, uuid_bytes> random_bytes() {
    thread_local std::array<std::uint8_t, 128 * uuid_bytes> batch;
    thread_local std::size_t left = 0;
    if (left == 0) {
        if (RAND_bytes(batch.data(), batch.size()) != 1)
            throw std::runtime_error("the system has no random numbers");
        left = batch.size();
    }
    left -= uuid_bytes;
    return std::span(batch).subspan(left).first<uuid_bytes>();
}

bool is_harmless(char c) {
    return is_digit(c) || (to_lower(c) >= 'a' && to_lower(c) <= 'z') ||
           std::string_view("-_.:+/=@").find(c) != std::string_view::npos;
}

}  // namespace

std::string_view new_request_id(RequestIdText& storage) {
    constexpr std::string_view hex = "0123456789abcdef";
    const std::span<std::uint8_t, uuid_bytes> bytes = random_bytes();
    bytes[6] = (bytes[6] & 0x0F) | 0x40;  // The version and the variant: RFC 9562, 5.4.
    bytes[8] = (bytes[8] & 0x3F) | 0x80;
    char* at = storage.data();
    for (std::size_t i = 0; i < bytes.size(); ++i) {
        if (i == 4 || i == 6 || i == 8 || i == 10) *at++ = '-';
        *at++ = hex[bytes[i] >> 4];
        *at++ = hex[bytes[i] & 15];
    }
    return {storage.data(), storage.size()};
}

std::string_view request_id_of(const http1::RequestHead& head) {
    constexpr std::size_t longest = 200;
    std::string_view id;
    int count = 0;
    for (const http1::Field& field : head.fields) {
        if (!equals_ignoring_case(field.name, request_id_field)) continue;
        id = field.value;
        ++count;
    }
    return count == 1 && id.size() <= longest && std::ranges::all_of(id, is_harmless) ? id
                                                                                      : std::string_view();
}

}  // namespace evenkeel::route
