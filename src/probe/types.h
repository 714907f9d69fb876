#pragma once

#include "evenkeel/http/stream.h"
#include "evenkeel/probe/probe.h"

namespace evenkeel::probe {

std::unique_ptr<Probe> start_http(event::Loop& loop, const Target& target, Probe::OnOutcome on_outcome);
std::unique_ptr<Probe> start_tcp(event::Loop& loop, const Target& target, Probe::OnOutcome on_outcome);
std::unique_ptr<Probe> start_grpc(event::Loop& loop, const Target& target, Probe::OnOutcome on_outcome);
std::unique_ptr<Probe> start_udp(event::Loop& loop, const Target& target, Probe::OnOutcome on_outcome);
std::unique_ptr<Probe> start_dialogue(event::Loop& loop, const Target& target, Probe::OnOutcome on_outcome);
std::unique_ptr<Probe> start_sql(event::Loop& loop, const Target& target, Probe::OnOutcome on_outcome);
std::unique_ptr<Probe> start_redis(event::Loop& loop, const Target& target, Probe::OnOutcome on_outcome);
std::unique_ptr<Probe> start_exec(event::Loop& loop, const Target& target, Probe::OnOutcome on_outcome);
std::unique_ptr<Probe> start_agent(event::Loop& loop, const Target& target, Probe::OnOutcome on_outcome);

/// The request fields of an HTTP or gRPC probe, as views into `target`.
std::vector<http::Field> fields_for(const Target& target);

}  // namespace evenkeel::probe
