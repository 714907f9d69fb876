#pragma once

#include "call.h"

/// The routes that report each backend's health, and the reasons.
namespace evenkeel::admin {

Answer get_upstreams(const Call& call);
Answer get_upstream(const Call& call);
Answer get_backend(const Call& call);
Answer get_history(const Call& call);
Answer get_health_summary(const Call& call);
Answer get_events(const Call& call);

}  // namespace evenkeel::admin
