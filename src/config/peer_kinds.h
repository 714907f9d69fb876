#pragma once

#include "kinds.h"

/// The kinds of value that say where logs, events and shared state go.
namespace evenkeel::config {

Kind<std::string> log_destination();
Kind<Url> web_url();
Kind<Url> nats_url();
Kind<std::string> cluster_name();
Kind<std::string> node_name();

}  // namespace evenkeel::config
