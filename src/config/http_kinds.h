#pragma once

#include "kinds.h"

/// The kinds of value that are pieces of HTTP.
namespace evenkeel::config {

Statuses status_range(std::size_t first, std::size_t last);
GrpcStatuses grpc_statuses_named(std::initializer_list<std::string_view> names);

Kind<std::string> host_field();
Kind<std::string> request_path();
Kind<std::string> method();
Kind<Headers> headers();
Kind<Statuses> statuses();
Kind<Statuses> statuses_or_any();
Kind<GrpcStatuses> grpc_statuses();
Kind<RetryOn> retry_conditions();

}  // namespace evenkeel::config
