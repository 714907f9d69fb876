#pragma once

#include "evenkeel/base/time.h"
#include "evenkeel/health/failure.h"

namespace evenkeel::health {

/// Keeps a backend that failed live traffic out for a while.
class Circuit {
public:
    void open(Failure cause, TimePoint until);
    void close() { is_open_ = false; }
    bool is_open() const { return is_open_; }

    void record_probe(bool passed);

    /// Whether an open circuit may close. `passes_needed` is the probes' healthy threshold, or 0 without
    /// probes. Passing probes end the hold early only if they disprove its cause, a failure to connect.
    bool may_close(TimePoint now, int passes_needed) const;

private:
    TimePoint until_;
    Failure cause_{};
    int passes_in_a_row_ = 0;
    bool is_open_ = false;
};

}  // namespace evenkeel::health
