#include "search.h"

#include <fmt/format.h>
#include <re2/re2.h>

#include <algorithm>

#include "evenkeel/base/text.h"

namespace evenkeel::probe {
namespace {

constexpr std::size_t longest_quote = 60;

}  // namespace

void Search::feed(std::string_view data) {
    data = data.substr(0, limit - seen_);
    seen_ += data.size();
    opening_ += data.substr(0, longest_quote + 1 - opening_.size());
    tail_ += data;
    is_found_ |= tail_.find(wanted_) != std::string::npos;
    tail_.erase(0, tail_.size() - std::min(tail_.size(), wanted_.size()));
}

std::string Search::describe_wanted() const {
    return excerpt(wanted_, longest_quote);
}

std::string Search::describe_miss() const {
    return describe_mismatch(describe_wanted() + (is_exhausted() ? " in the first 1 MiB" : ""), opening_);
}

std::optional<std::size_t> end_of_match(std::string_view text, const std::string& pattern) {
    const RE2 compiled(pattern, RE2::Latin1);
    re2::StringPiece match;
    if (!compiled.Match({text.data(), text.size()}, 0, text.size(), RE2::UNANCHORED, &match, 1))
        return std::nullopt;
    return static_cast<std::size_t>(match.data() - text.data()) + match.size();
}

std::string describe_mismatch(std::string_view wanted, std::string_view got) {
    return fmt::format("expected {}, but got {}", wanted,
                       got.empty() ? "nothing" : excerpt(got, longest_quote));
}

std::string describe_pattern(std::string_view pattern) {
    return "a match for " + excerpt(pattern, longest_quote);
}

}  // namespace evenkeel::probe
