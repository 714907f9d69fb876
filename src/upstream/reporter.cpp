#include "evenkeel/upstream/reporter.h"

namespace evenkeel::upstream {
namespace {

constexpr Duration batch_period = 50ms;
constexpr Duration short_batch_period = 5ms;

// These two bound the memory that a wedged health thread can cost.
constexpr long most_unread_batches = 8;
constexpr std::size_t largest_batch = 16384;

}  // namespace

Reporter::Reporter(event::Loop& loop, SendBatch send)
    : loop_(loop), send_(std::move(send)), timer_(loop, event::Callback::to<&Reporter::run_task>(this)) {}

void Reporter::add(Report&& report, Urgency urgency) {
    if (reports_.size() < largest_batch) reports_.push_back(std::move(report));
    if (urgency == Urgency::now) {
        loop_.defer(*this);
    } else if (urgency == Urgency::soon) {
        if (!std::exchange(is_due_soon_, true)) timer_.expire_in(short_batch_period);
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
    is_due_soon_ = false;
    const std::size_t count = reports_.size();
    if (count > 0) send_({std::exchange(reports_, {}), receipt_});
    reports_.reserve(count + count / 4);
}

}  // namespace evenkeel::upstream
