#pragma once

#include "value_types.h"

/// The types of value that are pieces of HTTP.
namespace evenkeel::config {

Statuses status_range(std::size_t first, std::size_t last);
GrpcStatuses grpc_statuses_named(std::initializer_list<std::string_view> names);

ValueType<std::string> host_field();
ValueType<std::string> request_path();
ValueType<std::string> method();
ValueType<Headers> headers();
ValueType<Statuses> statuses();
ValueType<Statuses> statuses_or_any();
ValueType<GrpcStatuses> grpc_statuses();
ValueType<RetryOn> retry_conditions();

}  // namespace evenkeel::config
