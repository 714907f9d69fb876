#pragma once

#include <atomic>
#include <functional>

#include "evenkeel/base/fd.h"
#include "evenkeel/event/watcher.h"

namespace evenkeel::event {

/// Carries jobs from any thread to one loop. It has no lock, so a thread that is frozen while posting
/// or receiving holds up no other.
class Mailbox final : Watcher {
public:
    explicit Mailbox(Loop& loop);
    ~Mailbox();

    void post(std::function<void()> job);
    int descriptor() const { return bell_.get(); }

private:
    struct Envelope {
        std::function<void()> job;
        Envelope* next;
    };

    void on_ready(bool readable, bool writable) override;

    Fd bell_;
    std::atomic<Envelope*> newest_ = nullptr;
};

}  // namespace evenkeel::event
