#pragma once

#include <cstdint>
#include <string_view>

#include "evenkeel/base/random.h"

namespace evenkeel {

/// The same on every machine and in every release, since cookies and the placing of keys depend on it. Not
/// for secrets. It is FNV-1a, with its bits then mixed.
inline std::uint64_t stable_hash(std::string_view bytes, std::uint64_t seed = 0) {
    std::uint64_t hash = 0xCBF29CE484222325 ^ seed;
    for (const char byte : bytes) hash = (hash ^ static_cast<unsigned char>(byte)) * 0x100000001B3;
    return Random(hash).next();
}

}  // namespace evenkeel
