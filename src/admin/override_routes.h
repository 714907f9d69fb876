#pragma once

#include "call.h"

/// The routes by which operators override the config, and see the result.
namespace evenkeel::admin {

Answer put_state(const Call& call);
Answer put_weight(const Call& call);
Answer delete_weight(const Call& call);
Answer put_health_check(const Call& call);
Answer delete_health_check(const Call& call);
Answer get_config(const Call& call);

}  // namespace evenkeel::admin
