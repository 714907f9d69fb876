#include "evenkeel/config/load.h"

#include "cross_check.h"
#include "decode.h"
#include "evenkeel/base/fd.h"
#include "table.h"

namespace evenkeel::config {
namespace {

constexpr std::size_t largest_file_mib = 16;

Result<Config> read(const toml::table& root, Reader& reader) {
    Config config = config_keys().read(&root, reader);
    cross_check(config, root, reader);
    if (reader.has_problems()) return reader.problems();
    return config;
}

template <typename T, typename Read>
Result<T> parse_with(std::string_view bytes, const std::string& path, Read read_root) {
    const std::string text = to_utf8(bytes);
    const KeyIndex index = config_keys().index();
    Reader reader(path, text, index);
    if (const std::optional<Flaw> flaw = find_flaw(text)) {
        reader.complain(
            {static_cast<toml::source_index>(flaw->line), static_cast<toml::source_index>(flaw->column)},
            std::string(flaw->problem));
        return reader.problems();
    }
    try {
        return read_root(toml::parse(text), reader);
    } catch (const TooMuch& excess) {
        reader.complain(excess.where, excess.problem);
        return reader.problems();
    } catch (const toml::parse_error& error) {
        const std::vector<std::string_view> lines = split(text, '\n');
        const std::string_view other = guess_other_format(
            lines[std::clamp<std::size_t>(error.source().begin.line, 1, lines.size()) - 1]);
        reader.complain(error.source().begin,
                        other.empty() ? fmt::format("not valid TOML: {}", error.description())
                                      : fmt::format("this looks like {}, but Evenkeel reads TOML", other));
        return reader.problems();
    }
}

}  // namespace

Result<Config> load(const std::string& path) {
    const Result<std::string> bytes = read_file(path, largest_file_mib);
    if (!bytes) return bytes.error();
    return parse(*bytes, path);
}

Result<Config> parse(std::string_view bytes, const std::string& path) {
    return parse_with<Config>(bytes, path, read);
}

Result<Contact> load_contact(const std::optional<std::string>& path,
                             const std::optional<std::string>& address) {
    const KeyIndex no_index;
    Reader flags("command line", {}, no_index);
    std::optional<HostPort> given;
    if (address) given = listen_address().read(toml::value<std::string>(*address), "--admin", flags);
    if (flags.has_problems()) return flags.problems();

    const Result<std::string> bytes = path ? read_file(*path, largest_file_mib) : std::string();
    if (!bytes) return bytes.error();
    return parse_with<Contact>(
        *bytes, path.value_or("command line"),
        [&](const toml::table& root, Reader& reader) -> Result<Contact> {
            Admin admin = admin_keys().read(root.get("admin"), reader);
            if (address) admin.listen = given;
            if (reader.has_problems()) return reader.problems();
            const std::optional<std::string> state_file = root["server"]["state_file"].value<std::string>();
            return Contact{admin,
                           state_file ? std::optional(reader.absolute(trim(*state_file))) : std::nullopt};
        });
}

Result<Config> from_flags(const Flags& flags) {
    toml::array backends;
    for (const std::string& backend : flags.backends) backends.push_back(backend);
    toml::table upstream{{"name", "default"}, {"backends", backends}};
    if (flags.check_path) upstream.insert("health_check", toml::table{{"path", *flags.check_path}});
    const toml::table listener{
        {"listen", flags.listen}, {"protocol", flags.tcp ? "tcp" : "http"}, {"upstream", "default"}};

    const KeyIndex no_index;
    Reader reader("command line", {}, no_index);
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
