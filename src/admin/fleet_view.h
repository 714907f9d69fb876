#pragma once

#include "call.h"
#include "json.h"

namespace evenkeel::admin {

/// The upstreams as the dashboard shows them: trouble first, and what is well folded. The size does not
/// depend on the fleet's. The query may have `filter`, `backend` (an ID, for its page), and any number of
/// `open`, `closed` and `all`, each with an upstream's name.
Json describe_fleet(const Call& call);

}  // namespace evenkeel::admin
