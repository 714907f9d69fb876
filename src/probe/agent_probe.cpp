#include "stream_probe.h"
#include "types.h"

namespace evenkeel::probe {
namespace {

/// Reads one line from an agent.
class AgentProbe final : public StreamProbe {
public:
    AgentProbe(event::Loop& loop, const Target& target, OnOutcome on_outcome)
        : StreamProbe(loop, target, std::move(on_outcome)) {
        send(check().agent_send.value_or(""));
    }

private:
    void on_input() override {
        if (input_.find_first_of("\r\n") != std::string::npos) {
            on_end();
        } else if (input_.size() == longest_input) {
            finish({Outcome::Result::failed, "its line is too long"});
        }
    }

    void on_end() override {
        finish({Outcome::Result::passed, input_.substr(0, input_.find_first_of("\r\n"))});
    }
    std::string awaited() const override { return "a line"; }
};

}  // namespace

std::unique_ptr<Probe> start_agent(event::Loop& loop, const Target& target, Probe::OnOutcome on_outcome) {
    return std::make_unique<AgentProbe>(loop, target, std::move(on_outcome));
}

}  // namespace evenkeel::probe
