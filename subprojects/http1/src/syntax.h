#pragma once

#include <array>
#include <bit>
#include <cstddef>
#include <cstdint>
#include <cstring>
#include <string_view>

#ifdef __SSE2__
#include <emmintrin.h>
#endif

namespace http1 {

/// Letters, digits and the given punctuation.
class CharacterSet {
public:
    constexpr explicit CharacterSet(std::string_view punctuation) {
        for (std::size_t c = 0; c < members_.size(); ++c) {
            members_[c] = (c >= '0' && c <= '9') || (c >= 'a' && c <= 'z') || (c >= 'A' && c <= 'Z');
        }
        for (const char c : punctuation) members_[static_cast<unsigned char>(c)] = true;
    }

    constexpr CharacterSet without_capitals() const {
        CharacterSet rest = *this;
        for (std::size_t c = 'A'; c <= 'Z'; ++c) rest.members_[c] = false;
        return rest;
    }

    constexpr bool contains(char c) const { return members_[static_cast<unsigned char>(c)]; }

private:
    std::array<bool, 256> members_{};
};

inline constexpr CharacterSet token_characters("!#$%&'*+-.^_`|~");

constexpr bool is_control(char c) {
    return static_cast<unsigned char>(c) < 0x20 || c == 0x7F;
}

constexpr bool is_blank(char c) {
    return c == ' ' || c == '\t';
}

constexpr bool is_digit(char c) {
    return c >= '0' && c <= '9';
}

constexpr char to_lower(char c) {
    return c >= 'A' && c <= 'Z' ? static_cast<char>(c + ('a' - 'A')) : c;
}

constexpr bool same_word(std::string_view a, std::string_view b) {
    if (a.size() != b.size()) return false;
    for (std::size_t i = 0; i < a.size(); ++i) {
        if (a[i] != b[i] && to_lower(a[i]) != to_lower(b[i])) return false;
    }
    return true;
}

constexpr std::string_view trim(std::string_view text) {
    while (!text.empty() && is_blank(text.front())) text.remove_prefix(1);
    while (!text.empty() && is_blank(text.back())) text.remove_suffix(1);
    return text;
}

#ifdef __SSE2__
using Bytes = unsigned char __attribute__((vector_size(16)));

/// Moves `at` to the first byte for which `test` holds. False leaves it where fewer than 16 are left.
template <typename Test>
bool skip_until(const char*& at, const char* end, Test test) {
    for (Bytes bytes; end - at >= std::ptrdiff_t{sizeof bytes}; at += sizeof bytes) {
        std::memcpy(&bytes, at, sizeof bytes);
        const auto found = static_cast<unsigned>(_mm_movemask_epi8(std::bit_cast<__m128i>(test(bytes))));
        if (found == 0) continue;
        at += std::countr_zero(found);
        return true;
    }
    return false;
}
#endif

/// The first byte that a token may not have. There must be one before `end`.
inline const char* end_of_token(const char* at, [[maybe_unused]] const char* end) {
#ifdef __SSE2__
    skip_until(at, end, [](Bytes c) { return ((c | 0x20) - 'a' > 'z' - 'a') & (c != '-'); });
#endif
    while (token_characters.contains(*at)) ++at;
    return at;
}

/// The first control byte, or `end`. Most of a head passes through here, so it takes many bytes at a time.
inline const char* find_control(const char* at, const char* end) {
#ifdef __SSE2__
    if (skip_until(at, end, [](Bytes c) { return (c < 0x20) | (c == 0x7F); })) return at;
#endif
    constexpr std::uint64_t ones = 0x0101010101010101;
    while (std::endian::native == std::endian::little && end - at >= 8) {
        std::uint64_t word = 0;
        std::memcpy(&word, at, sizeof word);
        // A byte's top bit is set if it is below 0x20 or is 0x7F. Borrows can disturb only later bytes.
        const std::uint64_t found =
            ((word - ones * 0x20) | ((word ^ (ones * 0x7F)) - ones)) & ~word & (ones * 0x80);
        if (found != 0) return at + std::countr_zero(found) / 8;
        at += sizeof word;
    }
    while (at != end && !is_control(*at)) ++at;
    return at;
}

/// The first byte that a field's value may not have, or `end`.
inline const char* end_of_text(const char* at, const char* end) {
    while ((at = find_control(at, end)) != end && *at == '\t') ++at;
    return at;
}

/// What follows the host in an authority, colon and all.
inline std::string_view port_part(std::string_view authority) {
    if (!authority.starts_with('[')) return authority.substr(std::min(authority.find(':'), authority.size()));
    const std::size_t bracket = authority.find(']');
    return bracket == std::string_view::npos ? authority : authority.substr(bracket + 1);
}

}  // namespace http1
