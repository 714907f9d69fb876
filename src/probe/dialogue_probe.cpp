#include <fmt/format.h>

#include "evenkeel/base/text.h"
#include "search.h"
#include "stream_probe.h"
#include "types.h"

namespace evenkeel::probe {
namespace {

using Result = Outcome::Result;

/// A stream does not mark the end of a reply, so a silence this long does. It outlasts a retransmission.
constexpr Duration reply_ends_after = 500ms;

bool ends_with_start_of(std::string_view text, std::string_view wanted) {
    for (std::size_t size = std::min(text.size(), wanted.size()); size > 0; --size) {
        if (text.ends_with(wanted.substr(0, size))) return true;
    }
    return false;
}

/// Passes when each step's reply has what the step expects.
class DialogueProbe final : public StreamProbe {
public:
    DialogueProbe(event::Loop& loop, const Target& target, OnOutcome on_outcome)
        : StreamProbe(loop, target, std::move(on_outcome)),
          steps_(check().steps.empty() ? std::vector{check().only_step()} : check().steps),
          silence_(loop, event::Callback::to<&DialogueProbe::miss>(this)) {
        send(steps_.front().bytes_to_send());
    }

private:
    void on_connected() override { advance(); }
    void on_drained() override { advance(); }

    void on_input() override {
        const std::size_t before = step_;
        advance();
        if (is_finished() || step_ == steps_.size()) return;
        // The rest of the line that ended the step before is no reply yet.
        const bool has_reply = step_ == before && !trim(input_).empty();
        const bool is_under_way =
            !input_.ends_with('\n') && ends_with_start_of(input_, steps_[step_].bytes_to_expect());
        if (input_.size() == longest_input) {
            miss();
        } else if (has_reply && !is_under_way) {
            silence_.expire_in(reply_ends_after);
        } else {
            silence_.cancel();
        }
    }

    void advance() {
        while (!is_finished() && step_ < steps_.size()) {
            const std::optional<std::size_t> end = end_of_expected();
            if (!end) return;
            input_.erase(0, input_.find_first_not_of("\r\n", *end));
            if (++step_ == steps_.size()) break;
            // What came before a request is no answer to it.
            if (const std::string request = steps_[step_].bytes_to_send(); !request.empty()) {
                input_.clear();
                send(request);
            }
        }
        if (!is_finished() && has_sent_all()) on_end();
    }

    std::optional<std::size_t> end_of_expected() const {
        const config::ProbeStep& step = steps_[step_];
        if (step.expect_regex)
            return input_.empty() ? std::nullopt : end_of_match(input_, *step.expect_regex);
        const std::string wanted = step.bytes_to_expect();
        const std::size_t found = input_.find(wanted);
        return found == std::string::npos ? std::nullopt : std::optional(found + wanted.size());
    }

    void on_end() override {
        if (step_ < steps_.size()) {
            finish({Result::failed, describe_miss() + " before the connection closed"});
        } else {
            finish({Result::passed, steps_.size() == 1 ? "its step passed"
                                                       : fmt::format("all {} steps passed", steps_.size())});
        }
    }

    void on_deadline() override {
        if (step_ < steps_.size() && !input_.empty()) miss();
        StreamProbe::on_deadline();
    }

    void miss() {
        if (!is_finished() && step_ < steps_.size()) finish({Result::failed, describe_miss()});
    }

    std::string describe_miss() const {
        return fmt::format("step {}: {}", step_ + 1, describe_mismatch(describe_wanted(), input_));
    }

    std::string describe_wanted() const {
        const config::ProbeStep& step = steps_[step_];
        return step.expect_regex ? describe_pattern(*step.expect_regex)
                                 : Search(step.bytes_to_expect()).describe_wanted();
    }

    std::string awaited() const override {
        return step_ == steps_.size() ? "it to take what was sent"
                                      : fmt::format("{} in step {}", describe_wanted(), step_ + 1);
    }

    std::vector<config::ProbeStep> steps_;
    std::size_t step_ = 0;
    event::Timer silence_;
};

}  // namespace

std::unique_ptr<Probe> start_dialogue(event::Loop& loop, const Target& target, Probe::OnOutcome on_outcome) {
    return std::make_unique<DialogueProbe>(loop, target, std::move(on_outcome));
}

}  // namespace evenkeel::probe
