#pragma once

#include <toml++/toml.h>

#include <filesystem>
#include <map>
#include <set>
#include <string>
#include <vector>

#include "evenkeel/base/result.h"
#include "reference_reader.h"

namespace evenkeel::config {

/// The headers of the tables in which each key is known.
using KeyIndex = std::multimap<std::string, std::string>;

/// One reading of a config: its files, the references in them, and the problems found. A node that does not
/// know its file belongs to the first.
class Reader {
public:
    /// Without a text, this reads values that are not from a config file, and so takes no references.
    Reader(std::string path, const KeyIndex& index);

    /// `path` is that of the first file, or of one that is included. Returns the reader's copy of the text.
    std::string_view add_file(const std::string& path, std::string text);

    void complain(const toml::source_region& where, std::string message);
    /// Returns what a reading function gives for a bad value.
    std::nullopt_t complain(const toml::node& node, std::string message);
    /// "FILE:LINE".
    std::string location_of(const toml::node& node) const;

    bool has_problems() const { return !problems_.empty(); }
    bool has_problem_with(const toml::node& node) const;
    /// Further problems are only counted, so they are not worth a slow search for a suggestion.
    bool has_enough_problems() const;
    Error problems();

    /// Of a string or a reference. Nothing for other nodes, and for a reference that has been complained of.
    std::optional<std::string> text_of(const toml::node& node);
    const ReferenceReader& references() const { return references_; }

    /// `path` taken as relative to the file of the node that was last given to `text_of`.
    std::string absolute(std::string_view path) const { return absolute(current_file_, path); }
    std::string absolute(const toml::node& node, std::string_view path) const {
        return absolute(file_of(node.source()), path);
    }

    const KeyIndex& index() const { return index_; }

private:
    struct File {
        std::string path;
        std::string text = {};
    };

    struct Problem {
        std::size_t file;
        toml::source_position where;
        std::string message;
    };

    std::size_t file_of(const toml::source_region& where) const;
    std::string absolute(std::size_t file, std::string_view path) const;

    std::vector<File> files_;
    std::map<std::string, std::size_t> files_by_path_;
    std::size_t current_file_ = 0;
    const KeyIndex& index_;
    ReferenceReader references_;
    std::set<const toml::node*> bad_references_;
    std::vector<Problem> problems_;
    std::size_t unshown_ = 0;
};

}  // namespace evenkeel::config
