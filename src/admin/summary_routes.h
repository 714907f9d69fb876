#pragma once

#include "call.h"

/// The routes that sum up the cluster or the whole balancer.
namespace evenkeel::admin {

Answer get_cluster(const Call& call);
Answer get_old_processes(const Call& call);
/// All that the dashboard shows.
Answer get_overview(const Call& call);

}  // namespace evenkeel::admin
