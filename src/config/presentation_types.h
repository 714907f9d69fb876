#pragma once

#include "value_types.h"

/// The types of value that say what clients are shown.
namespace evenkeel::config {

ValueType<Page> page();
ValueType<ErrorPages> error_pages();
/// True, false or a table.
ValueType<Compression> compression();

}  // namespace evenkeel::config
