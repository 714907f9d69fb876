#pragma once

#include <cstddef>

namespace evenkeel::server {

/// The CPUs that this process may use, by its affinity and its cgroup's quota.
std::size_t usable_cpus();

/// Raises the limit on descriptors as far as it goes, and returns it.
std::size_t raise_descriptor_limit();

}  // namespace evenkeel::server
