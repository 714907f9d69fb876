#pragma once

#include <memory>
#include <string>
#include <vector>

#include "evenkeel/upstream/upstream.h"

namespace evenkeel::upstream {

/// An address that was failing when it left its target.
struct DepartedBackend : SavedBackend {
    TimePoint left_at;
};

/// Restores the health of a failing address that leaves a dynamic target and returns, as in a rotating DNS
/// answer. The main thread owns it.
class Departed {
public:
    /// Oldest first. A list never changes, so other threads may read it.
    using List = std::shared_ptr<const std::vector<DepartedBackend>>;

    static constexpr Duration remembered_for = 10min;
    static constexpr std::size_t most_remembered = 4096;

    /// Keeps the backends that were failing.
    void remember(std::vector<DepartedBackend> backends);

    /// Remembers the backends that have left and restores those that have returned. Call it before any other
    /// thread sees `next`.
    void update(const Upstreams& previous, const Upstreams& next, TimePoint now);

    const List& list() const { return list_; }

private:
    List list_ = std::make_shared<std::vector<DepartedBackend>>();
};

}  // namespace evenkeel::upstream
