#pragma once

#include <cstddef>
#include <string>
#include <string_view>

namespace evenkeel::probe {

/// Looks for some bytes in the first MiB of a stream, wherever it is split.
class Search {
public:
    explicit Search(std::string wanted) : wanted_(std::move(wanted)) {}

    void feed(std::string_view data);

    bool is_found() const { return is_found_ || wanted_.empty(); }
    bool is_exhausted() const { return seen_ >= limit; }
    bool has_seen_any() const { return seen_ > 0; }

    /// What was wanted, and what came instead.
    std::string describe_miss() const;
    std::string describe_wanted() const;

private:
    static constexpr std::size_t limit = 1 << 20;

    std::string wanted_;
    std::string opening_;
    std::string tail_;
    std::size_t seen_ = 0;
    bool is_found_ = false;
};

}  // namespace evenkeel::probe
