#pragma once

#include <cstddef>
#include <optional>
#include <string>
#include <string_view>

namespace evenkeel::probe {

/// Looks for some bytes in the first MiB of a stream, wherever it is split.
class Search {
public:
    static constexpr std::size_t limit = 1 << 20;

    explicit Search(std::string wanted) : wanted_(std::move(wanted)) {}

    void feed(std::string_view data);

    bool is_found() const { return is_found_ || wanted_.empty(); }
    bool is_exhausted() const { return seen_ >= limit; }
    bool has_seen_any() const { return seen_ > 0; }

    /// What was wanted, and what came instead.
    std::string describe_miss() const;
    std::string describe_wanted() const;

private:
    std::string wanted_;
    std::string opening_;
    std::string tail_;
    std::size_t seen_ = 0;
    bool is_found_ = false;
};

/// Where the first match of an RE2 `pattern` ends. The pattern must be valid, and matches bytes.
std::optional<std::size_t> end_of_match(std::string_view text, const std::string& pattern);

/// As in "expected WANTED, but got TEXT".
std::string describe_mismatch(std::string_view wanted, std::string_view got);
std::string describe_pattern(std::string_view pattern);

}  // namespace evenkeel::probe
