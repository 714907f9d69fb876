#include "evenkeel/config/backend_table.h"

#include <fmt/format.h>

#include "cross_check.h"
#include "decode.h"
#include "table.h"

namespace evenkeel::config {
namespace {

const ValueType<Backend>& backend_or_table() {
    static const ValueType<Backend> type = or_table(backend(), backend_keys());
    return type;
}

Result<toml::table> parse_value(std::string_view value) {
    const std::string text = fmt::format("backend = {}", value);
    int values = 0;
    if (const std::optional<Flaw> flaw = find_flaw(text, values)) return Error{std::string(flaw->problem)};
    try {
        return toml::parse(text);
    } catch (const toml::parse_error& error) {
        return Error{std::string(error.description())};
    }
}

}  // namespace

Result<Backend> read_backend(const std::string& name_or_address, const Settings& keys,
                             const Upstream& upstream) {
    const bool is_name = name_or_address.find(':') == std::string::npos;
    Settings all = keys;
    std::erase_if(all, [](const auto& setting) { return setting.second.empty(); });
    if (is_name && !all.contains("address"))
        return Error{fmt::format("{} has no port, so it is a name, and the backend needs an address too",
                                 quoted_string(name_or_address))};
    all.try_emplace(is_name ? "name" : "address", quoted_string(name_or_address));
    std::vector<std::string> pairs;
    for (const auto& [key, value] : all) pairs.push_back(quoted_string(key) + " = " + value);
    const Result<toml::table> root = parse_value("{ " + join(pairs, ", ") + " }");
    if (!root) return Error{"backend: " + root.error().message};

    const KeyIndex no_index;
    Reader reader("backend", no_index);
    const toml::node& table = *root->get("backend");
    Backend read = backend_keys().read(&table, reader);
    if (!read.is_unix()) check_backend(read, upstream, table, reader);
    if (reader.has_problems()) return reader.problems();
    const Result<Backend> addressed = parse_backend(name_or_address, reader);
    if (is_name ? read.given_name != name_or_address : !addressed || addressed->address != read.address)
        return Error{fmt::format("the {} in the body is not the ID's", is_name ? "name" : "address")};
    return read;
}

std::string encode_backend(const Backend& backend) {
    return backend_or_table().print(backend);
}

Result<Backend> decode_backend(std::string_view text) {
    static const KeyIndex known = backend_keys().index();
    Result<toml::table> root = parse_value(text);
    if (!root) return root.error();
    toml::node& value = *root->get("backend");
    if (toml::table* table = value.as_table()) {
        for (auto key = table->begin(); key != table->end();)
            key = known.contains(std::string(key->first.str())) ? std::next(key) : table->erase(key);
    }
    Reader reader("backend", known);
    const std::optional<Backend> read = backend_or_table().read(value, "address", reader);
    if (!read || reader.has_problems()) return reader.problems();
    return *read;
}

}  // namespace evenkeel::config
