#pragma once

#include <array>

#include "evenkeel/base/spares.h"
#include "evenkeel/compress/encoder.h"
#include "evenkeel/event/loop.h"

namespace evenkeel::compress {

/// One worker's encoders, and the time that they get. At the end of each turn of the loop, the jobs take
/// turns at a slice each, until a full slice's worth is done. So other clients wait for about a millisecond.
class Scheduler final : event::Task {
public:
    static constexpr std::size_t most_encoders = 256;
    static constexpr std::size_t slice_bytes = 65536;

    /// Leaves the queue when it is destroyed.
    class Job : public Link<Job> {
    public:
        /// Compresses up to `slice_bytes`, and returns how many. It must ask for another turn if it has more.
        virtual std::size_t compress_slice() = 0;

    protected:
        ~Job() = default;
    };

    explicit Scheduler(event::Loop& loop) : loop_(loop) {}

    /// Null if too many are in use. It must be given back.
    std::unique_ptr<Encoder> lend(config::Encoding encoding);
    void take_back(config::Encoding encoding, std::unique_ptr<Encoder> encoder);
    /// Frees the encoders that have not been used since the last call.
    void trim();

    void give_turn(Job& job);

private:
    void run_task() override;

    event::Loop& loop_;
    std::array<Spares<std::unique_ptr<Encoder>>, 3> spares_;
    std::size_t lent_ = 0;
    List<Job> queue_;
    bool awaits_next_turn_ = false;
};

}  // namespace evenkeel::compress
