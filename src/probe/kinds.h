#pragma once

#include "evenkeel/probe/probe.h"

namespace evenkeel::probe {

std::unique_ptr<Probe> start_http(event::Loop& loop, const Target& target, Probe::OnOutcome on_outcome);
std::unique_ptr<Probe> start_tcp(event::Loop& loop, const Target& target, Probe::OnOutcome on_outcome);

}  // namespace evenkeel::probe
