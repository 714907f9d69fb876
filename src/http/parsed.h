#pragma once

#include <vector>

#include "evenkeel/http/stream.h"

/// Each is used only within one callback, so a thread's connections share them and their memory.
namespace evenkeel::http {

inline thread_local RequestHead parsed_request;
inline thread_local ResponseHead parsed_response;
inline thread_local std::vector<Field> parsed_trailers;

}  // namespace evenkeel::http
