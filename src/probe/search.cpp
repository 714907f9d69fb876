#include "search.h"

#include <fmt/core.h>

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
    if (seen_ == 0) return fmt::format("expected {}, but got nothing", describe_wanted());
    return fmt::format("expected {}{}, but got {}", describe_wanted(),
                       is_exhausted() ? " in the first 1 MiB" : "", excerpt(opening_, longest_quote));
}

}  // namespace evenkeel::probe
