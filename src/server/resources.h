#pragma once

#include <cstddef>
#include <string>

#include "evenkeel/config/server.h"

namespace evenkeel::server {

/// By default the CPUs that this process may use, by its affinity and its cgroup's quota.
std::size_t worker_count(const config::Server& settings);

/// Leaves a descriptor for each client's backend, and some for probes and the admin listener.
int affordable_clients(std::size_t descriptors, std::size_t workers, std::size_t listeners);

/// The path that this process was started by. Links are not followed, since an upgrade may repoint a link.
std::string own_program();

/// Raises the limit on descriptors as far as it goes, and returns it.
std::size_t raise_descriptor_limit();

/// From Linux 6.12, this thread then runs as soon as it wakes, ahead of the probes, scrapes and reloads that
/// share its core. Its share of that core stays the same.
void ask_for_short_slices();

}  // namespace evenkeel::server
