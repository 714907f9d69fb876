#pragma once

#include "table.h"

namespace evenkeel::config {

Table<Acme> acme_keys();
ValueType<std::string> acme_name();

/// A part of `cross_check`.
void check_acme(Config& config, const toml::table& root, Reader& reader);

}  // namespace evenkeel::config
