#pragma once

#include "attempt.h"

namespace evenkeel::proxy {

/// A second attempt at a request that is slow, and its race with the first. An exchange keeps one for the
/// requests that may be hedged.
///
///     waiting --the delay passes--> racing --a good answer, or one attempt fails--> over
///        '-----------an answer, or no backend or budget for a hedge----------------^
class Hedge {
public:
    Hedge(event::Loop& loop, RequestContext& context, Attempt& first, Attempt::Owner& owner);

    static bool suits(const RequestContext& context);

    /// The whole request is with the first attempt, and the delay begins.
    void begin(upstream::HedgeDelay& delay);
    void end();

    bool is_racing() const { return is_racing_; }
    /// Whether the head that `attempt` has just got should end the race.
    bool is_good_answer(Attempt& attempt) const;
    /// These end the race, and return the attempt that goes on.
    Attempt& keep(Attempt& winner);
    Attempt& drop(Attempt& loser) { return keep(other(loser)); }
    /// The client is getting the response of `attempt`.
    void note_answer(Attempt& attempt);

private:
    void on_delay_passed();
    Attempt& other(const Attempt& attempt) { return &attempt == &first_ ? second_ : first_; }

    event::Loop& loop_;
    RequestContext& context_;
    Attempt& first_;
    Attempt second_;
    upstream::HedgeDelay* route_ = nullptr;
    event::Timer timer_;
    Duration began_{};
    Duration delay_{};
    bool is_racing_ = false;
};

}  // namespace evenkeel::proxy
