#pragma once

#include <toml++/toml.h>

#include <map>
#include <set>
#include <string>

#include "evenkeel/base/result.h"
#include "evenkeel/config/references.h"

namespace evenkeel::config {

/// Whether the node has the form of one. Only where a string is expected does it have that meaning too.
bool is_reference(const toml::node& node);

/// Reads what references stand for, and remembers which nodes were taken for references.
class ReferenceReader {
public:
    /// A path is relative to `folder`.
    Result<std::string> resolve(const toml::node& node, const std::string& folder);

    /// Null unless the node has been resolved.
    const std::string* value_of(const toml::node& node) const;
    /// Nothing unless the node, or one within it, has been resolved.
    std::optional<Reference> within(const toml::node& node) const;

    const std::set<std::string>& files() const { return files_; }

private:
    struct Resolved {
        std::string text;
        std::string value;
    };

    Result<std::string> read(const std::string& path);
    void append(const toml::node& node, Reference& reference) const;

    std::map<const toml::node*, Resolved> resolved_;
    std::set<std::string> files_;
    std::size_t bytes_read_ = 0;
};

}  // namespace evenkeel::config
