#pragma once

#include <atomic>
#include <memory>
#include <string>

#include "evenkeel/base/fd.h"
#include "evenkeel/base/guarded.h"
#include "evenkeel/event/thread.h"

namespace evenkeel::access {

/// Writes the workers' lines, on a thread of its own. Lines past its backlog's limit are dropped and counted.
class Writer {
public:
    /// `destination` is "stdout" or a path.
    static Result<Fd> open(const std::string& destination, bool follows_links = true);

    /// Writes what is left, unless the destination takes nothing for a second.
    ~Writer() { is_closing_ = true; }

    void redirect(Fd destination);

    /// From any thread, without waiting. `lines` is whole lines.
    void submit(std::string lines);

private:
    struct Resident {
        explicit Resident(event::Loop& /*loop*/) {}
    };

    void write(std::string_view lines);
    std::size_t write_some(std::string_view lines);

    Guarded<std::shared_ptr<const Fd>> destination_;
    std::atomic<std::size_t> backlog_ = 0;
    std::atomic<bool> is_closing_ = false;
    bool has_given_up_ = false;
    bool is_in_mid_line_ = false;
    event::Thread<Resident> thread_{"ek-access"};
};

}  // namespace evenkeel::access
