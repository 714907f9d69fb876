#pragma once

#include "evenkeel/discovery/source.h"

namespace evenkeel::discovery {

/// The `backends` list of the config file.
class StaticSource final : public Source {
public:
    std::vector<Target> targets_of(const config::Upstream& upstream) const override;
};

}  // namespace evenkeel::discovery
