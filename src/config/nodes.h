#pragma once

#include <fmt/format.h>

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

/// Complains of a second node with the same value, and says where the first is.
class Uniqueness {
public:
    void note(const std::string& value, const toml::node& node) { seen_.emplace(value, &node); }

    void check(const std::string& value, const toml::node& node, const std::string& what, Reader& reader) {
        if (const auto [first, is_new] = seen_.emplace(value, &node); !is_new && !value.empty())
            reader.complain(node, fmt::format("duplicate {}; the first is at {}", what,
                                              reader.location_of(*first->second)));
    }

private:
    std::map<std::string, const toml::node*> seen_;
};

}  // namespace evenkeel::config
