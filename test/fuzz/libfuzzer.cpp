#include <cstdint>
#include <cstdlib>

#include "targets.h"

/// Runs the target that EVENKEEL_FUZZ_TARGET names.
// NOLINTNEXTLINE(readability-identifier-naming): libFuzzer's name
extern "C" int LLVMFuzzerTestOneInput(const std::uint8_t* bytes, std::size_t size) {
    static const evenkeel::fuzz::Target target =
        evenkeel::fuzz::targets().at(secure_getenv("EVENKEEL_FUZZ_TARGET"));
    target({reinterpret_cast<const char*>(bytes), size});
    return 0;
}
