#include "evenkeel/health/impairment.h"

#include <fmt/format.h>

namespace evenkeel::health {

std::string Impairment::describe() const {
    if (kind == Kind::stalled) return "stalled (trial requests only): " + why;
    return fmt::format("degraded (share {:.2g}): {}{}", share, why,
                       is_needed ? "; the other backends cannot take more of its traffic" : "");
}

}  // namespace evenkeel::health
