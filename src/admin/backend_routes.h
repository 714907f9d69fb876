#pragma once

#include "call.h"

/// The routes by which operators add and remove backends.
namespace evenkeel::admin {

Answer put_backend(const Call& call);
Answer delete_backend(const Call& call);

}  // namespace evenkeel::admin
