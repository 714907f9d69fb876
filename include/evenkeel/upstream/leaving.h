#pragma once

#include <memory>
#include <string>
#include <vector>

#include "evenkeel/upstream/upstream.h"

namespace evenkeel::upstream {

/// The backends that have left their upstream, for as long as they have anything in flight or a worker may
/// still choose them. The main thread owns it.
class Leaving {
public:
    void update(const Upstreams& previous, const Upstreams& next);
    std::vector<std::shared_ptr<const Backend>> of(const std::string& upstream) const;

private:
    std::vector<std::weak_ptr<const Backend>> backends_;
};

}  // namespace evenkeel::upstream
