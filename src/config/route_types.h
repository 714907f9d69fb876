#pragma once

#include "value_types.h"

/// The types of value that routes and balancing have.
namespace evenkeel::config {

/// Normalised, as the paths that it is compared with are.
ValueType<std::string> route_path();
ValueType<std::string> regex();
ValueType<Pattern> pattern();
ValueType<std::map<std::string, Pattern>> header_patterns();
ValueType<std::map<std::string, std::string>> query_parameters();
ValueType<std::string> redirect_target();
ValueType<std::string> rewrite_target();
ValueType<std::map<std::string, int>> split_weights();
ValueType<std::string> header_name();
ValueType<std::string> removable_header();
ValueType<std::string> replaceable_header();
ValueType<std::string> replacement_text();
ValueType<std::string> copied_header();
/// The name in "header:NAME".
ValueType<std::optional<std::string>> rate_key();
ValueType<PasswordFile> password_file();
ValueType<std::string> cookie_name();
ValueType<HashKey> hash_key();

}  // namespace evenkeel::config
