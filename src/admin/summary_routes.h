#pragma once

#include "call.h"

/// The routes that give a whole picture at once.
namespace evenkeel::admin {

Answer get_cluster(const Call& call);
/// All that the dashboard shows.
Answer get_overview(const Call& call);

}  // namespace evenkeel::admin
