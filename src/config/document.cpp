#include "document.h"

#include <fmt/format.h>
#include <glob.h>

#include <array>
#include <cerrno>

#include "decode.h"
#include "evenkeel/base/fd.h"
#include "nodes.h"

namespace evenkeel::config {
namespace {

constexpr std::size_t deepest = 8;
constexpr std::size_t most_files = 10'000;
constexpr std::array<std::string_view, 3> includable{"listener", "upstream", "webhook"};

bool has_wildcard(std::string_view pattern) {
    return pattern.find_first_of("*?[") != std::string_view::npos;
}

std::string escaped_for_glob(std::string_view path) {
    std::string escaped;
    for (const char c : path) {
        if (c == '\\' || has_wildcard({&c, 1})) escaped += '\\';
        escaped += c;
    }
    return escaped;
}

std::string real_path(const std::string& path) {
    std::error_code error;
    const std::filesystem::path real = std::filesystem::canonical(path, error);
    return error ? path : real.string();
}

toml::source_region region_at(const std::string& path, std::size_t line, std::size_t column) {
    return {{static_cast<toml::source_index>(line), static_cast<toml::source_index>(column)},
            {},
            std::make_shared<const std::string>(path)};
}

}  // namespace

std::optional<toml::table> Document::parse_file(std::string_view bytes, const std::string& path,
                                                Reader& reader) {
    bytes_ += bytes.size();
    const std::string_view text = reader.add_file(path, to_utf8(bytes));
    if (const std::optional<Flaw> flaw = find_flaw(text, values_)) {
        reader.complain(region_at(path, flaw->line, flaw->column), std::string(flaw->problem));
        return std::nullopt;
    }
    try {
        return toml::parse(text, path);
    } catch (const toml::parse_error& error) {
        const toml::source_position where = error.source().begin;
        const std::vector<std::string_view> lines = split(text, '\n');
        const std::string_view other =
            guess_other_format(lines[std::clamp<std::size_t>(where.line, 1, lines.size()) - 1]);
        reader.complain(region_at(path, where.line, where.column),
                        other.empty() ? fmt::format("not valid TOML: {}", error.description())
                                      : fmt::format("this looks like {}, but Evenkeel reads TOML", other));
        return std::nullopt;
    }
}

bool Document::parse(std::string_view bytes, const std::string& path, Reader& reader) {
    std::optional<toml::table> file = parse_file(bytes, path, reader);
    if (file) root_ = std::move(*file);
    return file.has_value();
}

bool Document::include_files(const std::string& path, Reader& reader) {
    chain_ = {real_path(path)};
    follow_includes(root_, reader);
    return is_whole_;
}

void Document::follow_includes(const toml::table& file, Reader& reader) {
    for (const toml::node* node : list_at(file, "include")) {
        const std::optional<std::string> pattern = read_text(*node, "include", reader);
        if (!pattern || pattern->empty()) {
            if (pattern) reader.complain(*node, "include: the path is empty");
            is_whole_ = false;
        } else if (!has_wildcard(*pattern)) {
            include(reader.absolute(*pattern), false, *node, reader);
        } else {
            for (const std::string& path : find_files(*pattern, *node, reader))
                include(path, true, *node, reader);
        }
    }
}

/// A folder that cannot be read is an error, or a reload would silently drop all that is in it.
std::vector<std::string> Document::find_files(const std::string& pattern, const toml::node& node,
                                              Reader& reader) {
    const std::string whole =
        (std::filesystem::path(escaped_for_glob(reader.absolute(node, ""))) / pattern).lexically_normal();
    const auto is_fatal = [](const char* /*folder*/, int error) {
        return error != ENOENT && error != ENOTDIR ? 1 : 0;
    };
    glob_t found{};
    // NOLINTNEXTLINE(concurrency-mt-unsafe): it is unsafe only in expanding a tilde.
    const int status = ::glob(whole.c_str(), GLOB_MARK | GLOB_NOSORT, is_fatal, &found);
    std::vector<std::string> paths(found.gl_pathv, found.gl_pathv + found.gl_pathc);
    ::globfree(&found);
    if (status != 0 && status != GLOB_NOMATCH) {
        reader.complain(node, "include: cannot read a folder of " + reader.absolute(node, pattern));
        is_whole_ = false;
    }
    const std::string_view fixed = std::string_view(pattern).substr(0, pattern.find_first_of("*?["));
    const std::string folder = reader.absolute(node, fixed.substr(0, fixed.rfind('/') + 1));
    if (std::error_code ignored; status == GLOB_NOMATCH && !std::filesystem::is_directory(folder, ignored))
        warnings_.push_back(fmt::format("{}: include finds no folder {}", reader.location_of(node), folder));
    std::erase_if(paths, [](const std::string& path) { return path.ends_with('/'); });
    std::ranges::sort(paths);
    return paths;
}

void Document::include(const std::string& path, bool is_by_wildcard, const toml::node& node, Reader& reader) {
    const auto fail = [&](const std::string& problem) {
        reader.complain(node, "include: " + problem);
        is_whole_ = false;
    };
    const std::string real = real_path(path);
    if (is_by_wildcard && real == chain_.back()) return;
    if (std::ranges::count(chain_, real) > 0)
        return fail(fmt::format("a cycle: {} includes {}", join(chain_, " includes "), real));
    if (seen_.size() > most_files || bytes_ > largest_config_mib << 20 || !seen_.insert(real).second) return;
    if (chain_.size() > deepest) return fail(fmt::format("{} is nested more than {} deep", path, deepest));
    if (seen_.size() > most_files) return fail(fmt::format("there are more than {} files", most_files));

    const Result<std::string> bytes = read_regular_file(path, largest_config_mib);
    if (!bytes) return fail(bytes.error().message);
    included_.insert(path);
    std::optional<toml::table> file = parse_file(*bytes, path, reader);
    if (bytes_ > largest_config_mib << 20)
        return fail(fmt::format("with {} the files have more than {} MiB", path, largest_config_mib));
    is_whole_ &= file.has_value();
    if (!file) return;
    merge(*file, reader);
    chain_.push_back(real);
    follow_includes(*file, reader);
    chain_.pop_back();
    emptied_.push_back(std::move(*file));
}

/// Nodes are moved, since a copy would lose its place in the file.
void Document::merge(toml::table& file, Reader& reader) {
    for (auto&& [key, node] : file) {
        if (key.str() == "include") continue;
        if (std::ranges::count(includable, key.str()) == 0) {
            reader.complain(key.source(),
                            "an included file can have only [[listener]], [[upstream]], [[webhook]] and "
                            "include, and not " +
                                quoted_string(key.str()));
            continue;
        }
        toml::array* all = root_.emplace<toml::array>(key.str()).first->second.as_array();
        if (!node.is_array()) {
            reader.complain(
                node,
                fmt::format("this needs double brackets: [[{0}]]; the tables under one must be in its file",
                            key.str()));
            is_whole_ = false;
        } else if (all != nullptr) {
            for (toml::node& table : *node.as_array()) all->push_back(std::move(table));
        }
    }
}

}  // namespace evenkeel::config
