#pragma once

#include <map>

namespace evenkeel {

/// Calls `visit(key, value)` for each entry that `after` has added or changed, and with a null value for each
/// that it lacks.
template <typename Key, typename Value, typename Visit>
void for_each_difference(const std::map<Key, Value>& before, const std::map<Key, Value>& after, Visit visit) {
    const Value* const gone = nullptr;
    auto old = before.begin();
    for (const auto& [key, value] : after) {
        for (; old != before.end() && old->first < key; ++old) visit(old->first, gone);
        const bool is_known = old != before.end() && old->first == key;
        if (!is_known || old->second != value) visit(key, &value);
        if (is_known) ++old;
    }
    for (; old != before.end(); ++old) visit(old->first, gone);
}

}  // namespace evenkeel
