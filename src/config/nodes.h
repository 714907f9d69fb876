#pragma once

#include "value_types.h"

/// Finds the place in the file that a complaint is about.
namespace evenkeel::config {

using Nodes = std::vector<const toml::node*>;

inline const toml::node* child(const toml::node& table, std::string_view key) {
    return table.is_table() ? table.as_table()->get(key) : nullptr;
}

/// Where to point for a key: its value, or its table if it is not written.
inline const toml::node& place_of(const toml::node& table, std::string_view key) {
    const toml::node* value = child(table, key);
    return value != nullptr ? *value : table;
}

inline Nodes list_at(const toml::node& table, std::string_view key) {
    const toml::node* value = child(table, key);
    return value != nullptr ? elements_of(*value) : Nodes();
}

}  // namespace evenkeel::config
