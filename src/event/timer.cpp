#include "evenkeel/event/timer.h"

#include "schedule.h"

namespace evenkeel::event {

Timer::~Timer() {
    if (armed_for_ != never) loop_.schedule().remove(*this);
}

void Timer::arm() {
    loop_.schedule().insert(*this);
}

}  // namespace evenkeel::event
