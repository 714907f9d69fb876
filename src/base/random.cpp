#include "evenkeel/base/random.h"

#include <random>

namespace evenkeel {

Random Random::unpredictable() {
    std::random_device device;
    return Random(std::uint64_t{device()} << 32 | device());
}

}  // namespace evenkeel
