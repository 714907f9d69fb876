#pragma once

#include <optional>
#include <set>
#include <string>
#include <vector>

#include "reader.h"

namespace evenkeel::config {

inline constexpr std::size_t largest_config_mib = 16;

/// The TOML of a config file, with the listeners, upstreams and webhooks of the files that it includes.
class Document {
public:
    /// Complaints go to `reader`. False if some file could not be read or parsed, so that tables are missing.
    bool parse(std::string_view bytes, const std::string& path, Reader& reader);
    bool include_files(const std::string& path, Reader& reader);

    const toml::table& root() const { return root_; }
    const std::set<std::string>& included() const { return included_; }
    const std::vector<std::string>& warnings() const { return warnings_; }

private:
    std::optional<toml::table> parse_file(std::string_view bytes, const std::string& path, Reader& reader);
    void follow_includes(const toml::table& file, Reader& reader);
    std::vector<std::string> find_files(const std::string& pattern, const toml::node& node, Reader& reader);
    void include(const std::string& path, bool is_by_wildcard, const toml::node& node, Reader& reader);
    void merge(toml::table& file, Reader& reader);

    toml::table root_;
    std::vector<toml::table> emptied_;  ///< The reader knows their references by address.
    std::vector<std::string> chain_;    ///< The real paths of the files that are being read, outermost first.
    std::set<std::string> seen_;        ///< Real paths.
    std::set<std::string> included_;
    std::vector<std::string> warnings_;
    std::size_t bytes_ = 0;
    int values_ = 0;
    bool is_whole_ = true;
};

}  // namespace evenkeel::config
