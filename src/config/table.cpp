#include "table.h"

#include <fmt/format.h>

#include <algorithm>
#include <array>

namespace evenkeel::config {
namespace {

constexpr std::array<std::string_view, 3> unit_suffixes{"_ms", "_secs", "_seconds"};

std::string describe_unknown_key(std::string_view spelling, const std::string& header,
                                 const std::vector<KeyName>& keys, const KeyIndex& index) {
    const std::string unknown =
        "unknown key " + quoted_string(spelling) + (header.empty() ? "" : " in " + header);
    const std::string_view unit = unit_suffix_of(spelling);

    std::vector<std::string> homes;
    const auto [first, last] =
        index.equal_range(std::string(spelling.substr(0, spelling.size() - unit.size())));
    for (auto home = first; home != last; ++home) {
        if (home->second != header) homes.push_back(home->second.empty() ? "the top level" : home->second);
    }
    if (!homes.empty()) return unknown + "; it belongs in " + join(homes, " or ");

    std::vector<std::string> names(keys.size());
    std::ranges::transform(keys, names.begin(), [&](const KeyName& key) {
        return key.name + std::string(key.is_duration ? unit : "");
    });
    const std::optional<std::string> suggestion = nearest(spelling, names);
    return suggestion ? unknown + "; did you mean " + quoted_string(*suggestion) + "?" : unknown;
}

}  // namespace

std::string_view unit_suffix_of(std::string_view spelling) {
    const auto* found =
        std::ranges::find_if(unit_suffixes, [&](std::string_view unit) { return spelling.ends_with(unit); });
    return found == unit_suffixes.end() ? std::string_view() : *found;
}

std::vector<Entry> match_keys(const toml::table& table, const std::string& header,
                              const std::vector<KeyName>& keys, Reader& reader) {
    std::vector<Entry> entries(keys.size());
    for (const auto& [written, node] : table) {
        const std::string_view spelling = written.str();
        const std::string_view without_unit =
            spelling.substr(0, spelling.size() - unit_suffix_of(spelling).size());
        const auto key = std::ranges::find_if(keys, [&](const KeyName& known) {
            return known.name == (known.is_duration ? without_unit : spelling);
        });
        if (key == keys.end()) {
            reader.complain(written.source(),
                            reader.has_enough_problems()
                                ? ""
                                : describe_unknown_key(spelling, header, keys, reader.index()));
            continue;
        }
        Entry& entry = entries[static_cast<std::size_t>(key - keys.begin())];
        if (entry.node != nullptr) {
            reader.complain(written.source(), fmt::format("{} and {} are the same setting; keep one",
                                                          entry.spelling, spelling));
        }
        entry = {spelling, &node};
    }
    for (std::size_t i = 0; i < keys.size(); ++i) {
        if (!keys[i].is_required || entries[i].node != nullptr) continue;
        reader.complain(table, fmt::format("{} needs the key {}", header, quoted_string(keys[i].name)));
    }
    return entries;
}

}  // namespace evenkeel::config
