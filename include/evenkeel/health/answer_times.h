#pragma once

#include <array>
#include <cstdint>
#include <vector>

#include "evenkeel/health/outcome.h"

namespace evenkeel::health {

/// How quickly one backend has lately answered each kind of request. Comparing these shows whether a kind is
/// slow or failing everywhere, or only on one backend.
class AnswerTimes {
public:
    /// A wait for the head of one kind of request, or for its end.
    struct Wait {
        std::uint32_t kind;
        bool is_for_end;

        static Wait of(const Outcome& silent) { return {silent.request.kind, silent.has_head}; }
        bool operator==(const Wait&) const = default;
    };

    struct Summary {
        int prompt = 0;  ///< Answers that took under half of the silence being judged.
        int late = 0;
        bool is_silent = false;      ///< The latest request of this kind went unanswered.
        bool serves_others = false;  ///< Some other request has succeeded since.

        bool is_empty() const { return prompt == 0 && late == 0 && !is_silent; }
        bool is_mostly_prompt() const { return prompt > 0 && prompt >= 4 * late; }
    };

    void add_success(const Outcome& outcome);
    void add_silence(const Outcome& outcome);

    /// Whether the backend has answered nothing at all, in spite of many requests over a long time.
    bool has_never_answered() const;
    bool has_passed(std::uint32_t kind) const;
    Summary summarise(Wait wait, Duration silence) const;

private:
    static constexpr std::size_t max_kinds = 32;

    struct Sample {
        float seconds = 0;
        bool was_answered = false;
    };

    struct Record {
        Wait wait;
        std::array<Sample, 8> samples = {};
        std::uint32_t count = 0;
        bool has_passed = false;
        /// A run of silences is kept out of the samples until it ends, so that they show what came before.
        Duration silence = {};
        TimePoint silent_since = {};

        void add(Duration time, bool was_answered);
    };

    const Record* find(Wait wait) const;
    Record& record_for(Wait wait);
    void add_answer(Wait wait, Duration time);

    std::vector<Record> records_;  ///< Most recently used first.
    TimePoint last_success_began_ = TimePoint::min();
    std::int64_t silences_ = 0;
    TimePoint first_silence_began_;
    TimePoint last_silence_began_;
};

}  // namespace evenkeel::health
