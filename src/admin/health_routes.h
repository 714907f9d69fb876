#pragma once

#include <string>

#include "evenkeel/admin/api.h"

/// The routes that tell who is in each upstream, and why.
namespace evenkeel::admin {

Response get_upstreams(const Subject& subject, const std::string& unused);
Response get_upstream(const Subject& subject, const std::string& name);
Response get_backend(const Subject& subject, const std::string& id);
Response get_history(const Subject& subject, const std::string& id);
Response get_health_summary(const Subject& subject, const std::string& unused);
Response get_events(const Subject& subject, const std::string& unused);

}  // namespace evenkeel::admin
