#include "evenkeel/upstream/reporter.h"

namespace evenkeel::upstream {
namespace {

constexpr Duration batch_period = 50ms;

// These two bound the memory that a wedged health thread can cost.
constexpr long most_unread_batches = 8;
constexpr std::size_t largest_batch = 16384;

}  // namespace

Reporter::Reporter(event::Loop& loop, SendBatch send)
    : loop_(loop), send_(std::move(send)), timer_(loop, event::Callback::to<&Reporter::run_task>(this)) {}

void Reporter::add(Report report, bool is_urgent) {
    if (reports_.size() < largest_batch) reports_.push_back(std::move(report));
    if (is_urgent) {
        loop_.defer(*this);
    } else if (!timer_.is_set()) {
        timer_.expire_in(batch_period);
    }
}

void Reporter::run_task() {
    if (receipt_.use_count() > most_unread_batches) {
        timer_.expire_in(2ms);
        return;
    }
    timer_.cancel();
    const std::size_t count = reports_.size();
    if (count > 0) send_({std::exchange(reports_, {}), receipt_});
    reports_.reserve(count + count / 4);
}

}  // namespace evenkeel::upstream
