#pragma once

#include <fmt/format.h>

#include <functional>
#include <string>
#include <type_traits>
#include <vector>

#include "released_defaults.h"
#include "value_types.h"

/// The machinery behind keys.cpp: one declaration of a key gives its parsing, default and printing.
namespace evenkeel::config {

/// The most tables in one list. Some checks compare every pair.
inline constexpr std::size_t most_tables = 10'000;

/// Thrown to stop reading a file that is past a limit.
struct TooMuch {
    toml::source_region where;
    std::string problem;
};

struct KeyName {
    std::string name;
    bool is_duration = false;
    bool is_required = false;
};

/// A value in the file, under the spelling that the file uses. The node is null if it is absent.
struct Entry {
    std::string_view spelling;
    const toml::node* node = nullptr;
};

/// "_ms" and the like, if a key ends in one.
std::string_view unit_suffix_of(std::string_view spelling);

/// Finds the entry of each key, and complains about unknown, doubled and missing ones.
std::vector<Entry> match_keys(const toml::table& table, const std::string& header,
                              const std::vector<KeyName>& keys, Reader& reader);

/// Which keys are printed while they have their default. The config hash covers the `released` form, so a new
/// key or table counts only in a file that changes it.
enum class Defaults : std::uint8_t { all, released };

template <typename Owner>
struct Key : KeyName {
    std::function<void(Owner&, const Entry&, Reader&)> read;
    std::function<void(const Owner&, Defaults, std::string& out)> print;
    std::function<bool(const Owner&)> has_default;
    KeyIndex nested = {};

    Key required() && {
        is_required = true;
        return std::move(*this);
    }

    Key printed_only_if(std::function<bool(const Owner&)> applies) && {
        print = [applies = std::move(applies), always = print](const Owner& owner, Defaults defaults,
                                                               std::string& out) {
            if (applies(owner)) always(owner, defaults, out);
        };
        return std::move(*this);
    }
};

/// An inline table has none of its own: it is a part of its key's value.
template <typename Owner>
concept HasReferences = requires(Owner owner) { owner.references; };

template <typename Owner>
struct Table {
    std::string header;
    std::vector<Key<Owner>> keys;  ///< Tables last, as TOML needs them printed.

    /// Without a node, every key has its default.
    Owner read(const toml::node* node, Reader& reader) const {
        std::vector<Entry> entries(keys.size());
        if (node != nullptr && node->is_table()) {
            entries = match_keys(*node->as_table(), header, {keys.begin(), keys.end()}, reader);
        } else if (node != nullptr) {
            reader.complain(*node, "this must be a table; write " + header);
        }
        Owner owner{};
        for (std::size_t i = 0; i < keys.size(); ++i) {
            keys[i].read(owner, entries[i], reader);
            if constexpr (HasReferences<Owner>) {
                if (entries[i].node == nullptr || !keys[i].nested.empty()) continue;
                if (std::optional<Reference> reference = reader.references().within(*entries[i].node))
                    owner.references[keys[i].name] = std::move(*reference);
            }
        }
        return owner;
    }

    bool prints(const Key<Owner>& key, const Owner& owner, Defaults defaults) const {
        return defaults == Defaults::all || !key.has_default(owner) || is_released_default(header, key.name);
    }

    void print(const Owner& owner, Defaults defaults, std::string& out) const {
        if (!header.empty()) out += (out.empty() ? "" : "\n") + header + "\n";
        for (const Key<Owner>& key : keys) {
            if constexpr (HasReferences<Owner>) {
                if (const auto found = owner.references.find(key.name); found != owner.references.end()) {
                    out += key.name + " = " + found->second.text + "\n";
                    continue;
                }
            }
            if (prints(key, owner, defaults)) key.print(owner, defaults, out);
        }
    }

    /// An inline table is printed as a value, and a value has just one form, which the hash covers.
    std::string print_inline(const Owner& owner) const {
        std::vector<std::string> pairs;
        for (const Key<Owner>& key : keys) {
            std::string line;
            if (key.is_required || prints(key, owner, Defaults::released))
                key.print(owner, Defaults::released, line);
            if (!line.empty()) pairs.emplace_back(trim(line));
        }
        return "{ " + join(pairs, ", ") + " }";
    }

    KeyIndex index() const {
        KeyIndex all;
        for (const Key<Owner>& key : keys) {
            all.emplace(key.name, header);
            all.insert(key.nested.begin(), key.nested.end());
        }
        return all;
    }
};

/// A value. If the member is an optional `T`, it is unset by default.
template <typename Owner, typename Member, typename T>
Key<Owner> key(const std::string& name, Member Owner::* member, const ValueType<T>& type,
               const std::type_identity_t<Member>& fallback = {}) {
    return {{name, std::is_same_v<T, Duration> || std::is_same_v<T, Hedge>},
            [=](Owner& owner, const Entry& entry, Reader& reader) {
                owner.*member = fallback;
                if (entry.node == nullptr) return;
                const std::optional<T> read = type.read(*entry.node, entry.spelling, reader);
                if (!read) return;
                const T& value = *read;
                owner.*member = value;
            },
            [=](const Owner& owner, Defaults /*defaults*/, std::string& out) {
                if constexpr (std::is_same_v<Member, T>) {
                    out += name + " = " + type.print(owner.*member) + "\n";
                } else if (owner.*member) {
                    out += name + " = " + type.print(*(owner.*member)) + "\n";
                }
            },
            [=](const Owner& owner) { return owner.*member == fallback; }};
}

/// A table. The member is a `T` that is always there, an optional one, or a vector of them.
template <typename Owner, typename Member, HasReferences T>
Key<Owner> key(const std::string& name, Member Owner::* member, const Table<T>& table) {
    constexpr bool is_list = std::is_same_v<Member, std::vector<T>>;
    return {{name},
            [=](Owner& owner, const Entry& entry, Reader& reader) {
                if (entry.node == nullptr && !std::is_same_v<Member, T>) return;
                if constexpr (is_list) {
                    if (entry.node->is_table())
                        reader.complain(*entry.node, "this needs double brackets: " + table.header);
                    if (elements_of(*entry.node).size() > most_tables)
                        throw TooMuch{
                            elements_of(*entry.node).back()->source(),
                            fmt::format("there are more than {} {} tables", most_tables, table.header)};
                    for (const toml::node* item : elements_of(*entry.node))
                        (owner.*member).push_back(table.read(item, reader));
                } else {
                    owner.*member = table.read(entry.node, reader);
                }
            },
            [=](const Owner& owner, Defaults defaults, std::string& out) {
                if constexpr (is_list) {
                    for (const T& item : owner.*member) table.print(item, defaults, out);
                } else if constexpr (std::is_same_v<Member, T>) {
                    table.print(owner.*member, defaults, out);
                } else if (owner.*member) {
                    table.print(*(owner.*member), defaults, out);
                }
            },
            [=](const Owner& owner) {
                if constexpr (is_list) {
                    return (owner.*member).empty();
                } else if constexpr (std::is_same_v<Member, T>) {
                    return std::ranges::all_of(
                        table.keys, [&](const Key<T>& own) { return own.has_default(owner.*member); });
                } else {
                    return !(owner.*member);
                }
            },
            table.index()};
}

/// A value that is always written as a table.
template <typename T>
ValueType<T> inline_table(const Table<T>& table) {
    return {[=](const toml::node& node, std::string_view /*name*/, Reader& reader) {
                return std::optional(table.read(&node, reader));
            },
            [=](const T& value) { return table.print_inline(value); }};
}

/// A value that may also be written as a table, in which the required key holds the value. It is printed as a
/// table only if another key differs from its default.
template <typename T>
ValueType<T> or_table(const ValueType<T>& type, const Table<T>& table) {
    return {[=](const toml::node& node, std::string_view name, Reader& reader) {
                return node.is_table() && !is_reference(node) ? std::optional(table.read(&node, reader))
                                                              : type.read(node, name, reader);
            },
            [=](const T& value) {
                const bool is_plain = std::ranges::all_of(
                    table.keys, [&](const Key<T>& own) { return own.is_required || own.has_default(value); });
                return is_plain ? type.print(value) : table.print_inline(value);
            }};
}

/// Every key of a config file.
const Table<Config>& config_keys();
Table<Admin> admin_keys();
Table<Backend> backend_keys();
Table<HealthCheck> health_check_keys();

}  // namespace evenkeel::config
