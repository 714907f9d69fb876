#pragma once

#include "value_types.h"

/// The types of value that routes and balancing have.
namespace evenkeel::config {

/// Normalised, as the paths that it is compared with are.
ValueType<std::string> route_path();
ValueType<std::string> regex();
ValueType<std::string> redirect_target();
ValueType<std::map<std::string, int>> split_weights();
ValueType<std::string> removable_header();
ValueType<std::string> cookie_name();
ValueType<HashKey> hash_key();

}  // namespace evenkeel::config
