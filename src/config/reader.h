#pragma once

#include <toml++/toml.h>

#include <filesystem>
#include <map>
#include <string>
#include <vector>

#include "evenkeel/base/result.h"

namespace evenkeel::config {

/// The headers of the tables in which each key is known.
using KeyIndex = std::multimap<std::string, std::string>;

/// One reading of one file: where it is, and the problems found in it.
class Reader {
public:
    Reader(std::string path, std::string_view text, const KeyIndex& index);

    void complain(toml::source_position where, std::string message);

    /// Returns what a reading function gives for a bad value.
    std::nullopt_t complain(const toml::node& node, std::string message);

    bool has_problems() const { return !problems_.empty(); }
    bool has_problem_with(const toml::node& node) const;
    /// Further problems are only counted, so they are not worth a slow search for a suggestion.
    bool has_enough_problems() const;
    Error problems();

    /// `path` taken as relative to the file.
    std::string absolute(std::string_view path) const;

    const KeyIndex& index() const { return index_; }

private:
    struct Problem {
        toml::source_position where;
        std::string message;
    };

    std::string path_;
    std::string_view text_;
    const KeyIndex& index_;
    std::vector<Problem> problems_;
    std::size_t unshown_ = 0;
};

}  // namespace evenkeel::config
