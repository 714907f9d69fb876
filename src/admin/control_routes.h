#pragma once

#include "call.h"

/// The routes that act on the process as a whole.
namespace evenkeel::admin {

Answer get_kill_switch(const Call& call);
Answer put_kill_switch(const Call& call);
Answer post_reload(const Call& call);

}  // namespace evenkeel::admin
