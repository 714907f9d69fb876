#include "reader.h"

#include <fmt/core.h>

#include <algorithm>
#include <array>

#include "evenkeel/base/text.h"

namespace evenkeel::config {
namespace {

constexpr std::size_t most_problems_shown = 200;
constexpr std::size_t longest_quote = 200;

std::string quote_line(std::string_view line) {
    std::string quote(trim(line.substr(0, longest_quote)));
    if (line.size() > longest_quote) {
        while (!quote.empty() && static_cast<unsigned char>(quote.back()) >= 0x80) quote.pop_back();
        quote += "...";
    }
    std::ranges::replace_if(quote, [](unsigned char c) { return c < ' '; }, ' ');
    for (std::size_t at = 0; at < quote.size();) {
        const std::size_t length = utf8_length(std::string_view(quote).substr(at));
        if (length == 0) quote[at] = '?';
        at += std::max<std::size_t>(length, 1);
    }
    return quote;
}

/// The key may be misspelt, and the line may not even parse.
bool may_hold_password(std::string_view line) {
    const std::string lower = to_lower(line);
    return std::ranges::any_of(
        std::array{"passw", "pasw", "pssw", "sword", "pwd", "pass=", "pass =", "auth "},
        [&](const char* word) { return lower.find(word) != std::string::npos; });
}

}  // namespace

Reader::Reader(std::string path, std::string_view text, const KeyIndex& index)
    : path_(std::move(path)), text_(text), index_(index) {}

bool Reader::has_problem_with(const toml::node& node) const {
    return std::ranges::count(problems_, node.source().begin, &Problem::where) > 0;
}

void Reader::complain(toml::source_position where, std::string message) {
    if (has_enough_problems()) {
        ++unshown_;
    } else {
        problems_.push_back({where, std::move(message)});
    }
}

bool Reader::has_enough_problems() const {
    return problems_.size() == most_problems_shown;
}

std::nullopt_t Reader::complain(const toml::node& node, std::string message) {
    complain(node.source().begin, std::move(message));
    return std::nullopt;
}

Error Reader::problems() {
    std::stable_sort(problems_.begin(), problems_.end(),
                     [](const auto& a, const auto& b) { return a.where < b.where; });
    const std::vector<std::string_view> lines = split(text_, '\n');
    std::vector<std::string> report;
    for (const auto& [where, message] : problems_) {
        if (!where || where.line > lines.size()) {
            report.push_back(fmt::format("{}: {}", path_, message));
            continue;
        }
        report.push_back(fmt::format("{}:{}:{}: {}", path_, where.line, where.column, message));
        if (const std::string quote = quote_line(lines[where.line - 1]);
            !quote.empty() && !may_hold_password(lines[where.line - 1]))
            report.back() += "\n    " + quote;
    }
    if (unshown_ > 0) report.push_back(fmt::format("and {} more", unshown_));
    return {join(report, "\n")};
}

std::string Reader::absolute(std::string_view path) const {
    return (std::filesystem::absolute(path_).parent_path() / path).lexically_normal();
}

}  // namespace evenkeel::config
