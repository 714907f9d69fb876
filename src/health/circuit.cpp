#include "evenkeel/health/circuit.h"

namespace evenkeel::health {

void Circuit::open(Failure cause, TimePoint until) {
    is_open_ = true;
    cause_ = cause;
    until_ = until;
    passes_in_a_row_ = 0;
}

void Circuit::record_probe(bool passed) {
    if (is_open_) passes_in_a_row_ = passed ? passes_in_a_row_ + 1 : 0;
}

bool Circuit::may_close(TimePoint now, int passes_needed) const {
    if (!is_open_ || passes_in_a_row_ < passes_needed) return false;
    return now >= until_ || (passes_needed > 0 && cause_ == Failure::connect);
}

}  // namespace evenkeel::health
