#pragma once

#include "call.h"
#include "exposition.h"

/// The certificates from files and from ACME, as the API, the metrics and the dashboard show them.
namespace evenkeel::admin {

Answer get_certificates(const Call& call);
void add_certificate_metrics(Exposition& out, const Context& context);

/// A sentence for each certificate that could not be renewed.
std::vector<std::string> certificate_problems(const Context& context);

}  // namespace evenkeel::admin
