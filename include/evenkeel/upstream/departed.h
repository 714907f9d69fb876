#pragma once

#include <memory>
#include <string>
#include <vector>

#include "evenkeel/upstream/upstream.h"

namespace evenkeel::upstream {

/// An address that was failing when it left its name's answer.
struct DepartedBackend : SavedBackend {
    TimePoint left_at;
};

/// Lets a failing address go on from where it was when a rotating DNS answer brings it back. The main thread
/// owns it.
class Departed {
public:
    /// Oldest first. A list never changes, so other threads may read it.
    using List = std::shared_ptr<const std::vector<DepartedBackend>>;

    static constexpr Duration remembered_for = 10min;
    static constexpr std::size_t most_remembered = 4096;

    /// Keeps those that were failing.
    void remember(std::vector<DepartedBackend> backends);

    /// Notes who has left and restores who has returned, before any other thread sees `next`.
    void update(const Upstreams& previous, const Upstreams& next, TimePoint now);

    const List& list() const { return list_; }

private:
    List list_ = std::make_shared<std::vector<DepartedBackend>>();
};

}  // namespace evenkeel::upstream
