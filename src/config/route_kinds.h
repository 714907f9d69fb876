#pragma once

#include "kinds.h"

/// The kinds of value that routes and balancing have.
namespace evenkeel::config {

/// Normalised, as the paths that it is compared with are.
Kind<std::string> route_path();
Kind<std::string> regex();
Kind<std::string> redirect_target();
Kind<std::map<std::string, int>> split_weights();
Kind<std::string> removable_header();
Kind<std::string> cookie_name();
Kind<HashKey> hash_key();

}  // namespace evenkeel::config
