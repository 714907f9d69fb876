#include "evenkeel/config/load.h"

#include "cross_check.h"
#include "document.h"
#include "evenkeel/base/fd.h"
#include "table.h"

namespace evenkeel::config {
namespace {

Result<Config> read(const toml::table& root, Reader& reader) {
    try {
        Config config = config_keys().read(&root, reader);
        cross_check(config, root, reader);
        if (!reader.has_problems()) return config;
    } catch (const TooMuch& excess) {
        reader.complain(excess.where, excess.problem);
    }
    return reader.problems();
}

}  // namespace

Result<Config> load(const std::string& path) {
    const Result<std::string> bytes = read_file(path, largest_config_mib);
    if (!bytes) return bytes.error();
    return parse(*bytes, path);
}

Result<Config> parse(std::string_view bytes, const std::string& path) {
    const KeyIndex index = config_keys().index();
    Reader reader(path, index);
    Document document;
    if (!document.parse(bytes, path, reader) || !document.include_files(path, reader))
        return reader.problems();
    Result<Config> config = read(document.root(), reader);
    if (!config) return config;
    config->further_files = document.included();
    config->further_files.insert(reader.references().files().begin(), reader.references().files().end());
    config->include_warnings = document.warnings();
    return config;
}

Result<Contact> load_contact(const std::optional<std::string>& path,
                             const std::optional<std::string>& address) {
    const KeyIndex index = config_keys().index();
    Reader flags("command line", index);
    std::optional<HostPort> given;
    if (address) given = ip_listen_address().read(toml::value<std::string>(*address), "--admin", flags);
    if (flags.has_problems()) return flags.problems();

    const Result<std::string> bytes = path ? read_file(*path, largest_config_mib) : std::string();
    if (!bytes) return bytes.error();
    Reader reader(path.value_or("command line"), index);
    Document document;
    if (!document.parse(*bytes, path.value_or("command line"), reader)) return reader.problems();
    // The daemon's environment may be needed for the address in the file.
    Table<Admin> keys = admin_keys();
    if (address)
        std::ranges::find(keys.keys, "listen", &KeyName::name)->read = [&](Admin& admin, auto&&...) {
            admin.listen = given;
        };
    Contact contact{keys.read(document.root().get("admin"), reader), std::nullopt};
    if (reader.has_problems()) return reader.problems();
    const toml::node* state_file = document.root()["server"]["state_file"].node();
    if (const auto text = state_file != nullptr ? reader.text_of(*state_file) : std::nullopt)
        contact.state_file = reader.absolute(trim(*text));
    return contact;
}

Result<Config> from_flags(const Flags& flags) {
    toml::array backends;
    for (const std::string& backend : flags.backends) backends.push_back(backend);
    toml::table upstream{{"name", "default"}, {"backends", backends}};
    if (flags.check_path) upstream.insert("health_check", toml::table{{"path", *flags.check_path}});
    const toml::table listener{
        {"listen", flags.listen}, {"protocol", flags.tcp ? "tcp" : "http"}, {"upstream", "default"}};

    const KeyIndex no_index;
    Reader reader("command line", no_index);
    return read(toml::table{{"admin", toml::table{{"listen", flags.admin}}},
                            {"listener", toml::array{listener}},
                            {"upstream", toml::array{upstream}}},
                reader);
}

std::string print(const Config& config) {
    std::string out;
    config_keys().print(config, Defaults::all, out);
    return out;
}

}  // namespace evenkeel::config
