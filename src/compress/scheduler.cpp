#include "evenkeel/compress/scheduler.h"

namespace evenkeel::compress {

std::unique_ptr<Encoder> Scheduler::lend(config::Encoding encoding) {
    if (lent_ == most_encoders) return nullptr;
    ++lent_;
    auto& spares = spares_.at(static_cast<std::size_t>(encoding));
    return spares.empty() ? Encoder::make(encoding) : spares.take();
}

void Scheduler::take_back(config::Encoding encoding, std::unique_ptr<Encoder> encoder) {
    --lent_;
    encoder->reset();
    spares_.at(static_cast<std::size_t>(encoding)).put(std::move(encoder));
}

void Scheduler::trim() {
    for (auto& spares : spares_) spares.trim();
}

void Scheduler::give_turn(Job& job) {
    if (!job.is_linked()) queue_.push_back(job);
    if (!awaits_next_turn_) loop_.defer(*this);
}

void Scheduler::run_task() {
    constexpr std::size_t least_cost = 1024;  // A flush or an end takes time however little it writes.
    awaits_next_turn_ = true;
    for (std::size_t spent = 0; spent < slice_bytes && !queue_.empty();) {
        Job& job = queue_.front();
        job.unlink();
        spent += std::max(job.compress_slice(), least_cost);
    }
    awaits_next_turn_ = !queue_.empty();
    if (!awaits_next_turn_) return;
    loop_.post([this] {
        awaits_next_turn_ = false;
        loop_.defer(*this);
    });
}

}  // namespace evenkeel::compress
