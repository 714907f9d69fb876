#include "trimmer.h"

#include <malloc.h>

#include <algorithm>

namespace evenkeel::server {
namespace {

constexpr Duration look_period = 250ms;
constexpr int smallest_burst = 500;
/// Time for the pools of buffers to shrink, and idle backend connections to close.
constexpr Duration settling = 7s;

struct Allocator {
    void trim() { ::malloc_trim(0); }
} allocator;

}  // namespace

Trimmer::Trimmer(event::Loop& loop, const net::ConnectionLimit& clients)
    : clients_(clients),
      check_timer_(loop, event::Callback::to<&Trimmer::check_clients>(this)),
      trim_timer_(loop, event::Callback::to<&Allocator::trim>(&allocator)) {
    check_clients();
}

void Trimmer::check_clients() {
    const int open = clients_.open();
    peak_ = std::max(peak_, open);
    if (peak_ >= smallest_burst && open <= peak_ / 2 && !trim_timer_.is_set()) {
        peak_ = open;
        trim_timer_.expire_in(settling);
    }
    check_timer_.expire_in(look_period);
}

}  // namespace evenkeel::server
