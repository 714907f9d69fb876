#pragma once

#include <pthread.h>

#include <functional>
#include <string>
#include <thread>

#include "evenkeel/event/loop.h"

namespace evenkeel::event {

/// A named thread that runs a loop for one `Resident`, which is built, used and destroyed on it.
template <typename Resident>
class Thread : NonMovable {
public:
    /// The resident is constructed from the loop and `args`.
    template <typename... Args>
    explicit Thread(std::string name, const Args&... args)
        : name_(std::move(name)), thread_([this, args...] {
              Resident resident(loop_, args...);
              resident_ = &resident;
              loop_.run();
          }) {
        pthread_setname_np(thread_.native_handle(), name_.c_str());
    }

    ~Thread() { join(); }

    /// Runs `job` on the thread. After `join` it is dropped.
    void post(std::function<void(Resident&)> job) {
        loop_.post([this, job = std::move(job)] { job(*resident_); });
    }

    void join() {
        if (!thread_.joinable()) return;
        loop_.post([this] { loop_.stop(); });
        thread_.join();
    }

    const std::string& name() const { return name_; }
    const Loop& loop() const { return loop_; }

private:
    std::string name_;
    Loop loop_;
    Resident* resident_ = nullptr;
    std::thread thread_;
};

}  // namespace evenkeel::event
