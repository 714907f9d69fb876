#pragma once

namespace evenkeel::event {

/// libevent keeps a few bytes for each descriptor that it has ever watched. Strewn among the connections of a
/// burst, they would pin every page that those leave behind; this keeps them together instead.
/// Call it before anything else of libevent's.
void give_libevent_its_own_memory();

}  // namespace evenkeel::event
