#include "evenkeel/health/answer_times.h"

#include <algorithm>
#include <span>
#include <utility>

namespace evenkeel::health {

void AnswerTimes::Record::add(Duration time, bool was_answered) {
    samples.at(count++ % samples.size()) = {static_cast<float>(to_seconds(time)), was_answered};
}

const AnswerTimes::Record* AnswerTimes::find(Wait wait) const {
    const auto found = std::ranges::find(records_, wait, &Record::wait);
    return found == records_.end() ? nullptr : &*found;
}

AnswerTimes::Record& AnswerTimes::record_for(Wait wait) {
    auto found = std::ranges::find(records_, wait, &Record::wait);
    if (found == records_.end()) {
        if (records_.size() == max_kinds) records_.pop_back();
        found = records_.insert(records_.end(), Record{wait});
    }
    std::rotate(records_.begin(), found, found + 1);
    return records_.front();
}

void AnswerTimes::add_answer(Wait wait, Duration time) {
    Record& record = record_for(wait);
    if (record.silence > 0s) record.add(std::exchange(record.silence, 0s), false);
    record.add(time, true);
    record.has_passed = true;
}

void AnswerTimes::add_success(const Outcome& outcome) {
    last_success_began_ = std::max(last_success_began_, outcome.began);
    add_answer({outcome.request.kind, false}, outcome.latency.value_or(0s));
    if (outcome.request.is_grpc) add_answer({outcome.request.kind, true}, outcome.duration);
}

void AnswerTimes::add_silence(const Outcome& outcome) {
    Record& record = record_for(Wait::of(outcome));
    record.silence = std::max(record.silence, outcome.silence.value_or(0s));
    record.silent_since = last_silence_began_ = outcome.began;
    if (++silences_ == 1) first_silence_began_ = outcome.began;
}

bool AnswerTimes::has_never_answered() const {
    return last_success_began_ == TimePoint::min() && silences_ >= 20 &&
           last_silence_began_ - first_silence_began_ >= 10s;
}

bool AnswerTimes::has_passed(std::uint32_t kind) const {
    const Record* record = find({kind, false});
    return record != nullptr && record->has_passed;
}

AnswerTimes::Summary AnswerTimes::summarise(Wait wait, Duration silence) const {
    const Record* record = find(wait);
    if (record == nullptr) return {};
    // A client that gave up sooner than this has shown nothing either way.
    const Duration promptly = silence / 2;
    Summary summary{.is_silent = record->silence >= promptly,
                    .serves_others = last_success_began_ > record->silent_since};
    const std::size_t count = std::min<std::size_t>(record->count, record->samples.size());
    for (const Sample& sample : std::span(record->samples).first(count)) {
        if (sample.seconds >= to_seconds(promptly)) {
            ++summary.late;
        } else if (sample.was_answered) {
            ++summary.prompt;
        }
    }
    return summary;
}

}  // namespace evenkeel::health
