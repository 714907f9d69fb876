#pragma once

#include "value_types.h"

/// The types of value that say where logs, events and shared state go.
namespace evenkeel::config {

ValueType<std::string> log_destination();
ValueType<Url> webhook_url();
/// Its credentials are printed as `hidden`.
ValueType<Url> discovery_url();
ValueType<Url> nats_url();
ValueType<std::string> cluster_name();
ValueType<std::string> node_name();

}  // namespace evenkeel::config
