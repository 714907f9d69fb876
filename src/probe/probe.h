#pragma once

#include <memory>
#include <string>

#include "evenkeel/probe/prober.h"

namespace evenkeel::probe {

/// One check of one backend, on a new connection. Destroying it hangs up.
class Probe : Pinned {
public:
    static std::unique_ptr<Probe> start(Prober& prober);
    virtual ~Probe() = default;

protected:
    explicit Probe(Prober& prober) : prober_(prober) {}

    /// Only the first call counts.
    void conclude(bool passed, std::string cause);
    void fail_to_connect(int error);

private:
    Prober& prober_;
};

}  // namespace evenkeel::probe
