#include "reader.h"

#include <fmt/format.h>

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
bool may_hold_secret(std::span<const std::string_view> lines_until_it) {
    const std::string line = to_lower(lines_until_it.back());
    const auto has = [&](const char* word) { return line.find(word) != std::string::npos; };
    if (std::ranges::any_of(
            std::array{"passw", "pasw", "pssw", "sword", "pwd", "pass=", "pass =", "auth ", "authoriz",
                       "bearer ", "secret", "headers", "hooks", "token=", "hmac", "eab"},
            has) ||
        (has("://") && (has("@") || has("?") || has("url"))))
        return true;
    const auto heading = std::find_if(lines_until_it.rbegin(), lines_until_it.rend(),
                                      [](std::string_view each) { return trim(each).starts_with('['); });
    return heading != lines_until_it.rend() && heading->find("headers") != std::string_view::npos;
}

}  // namespace

Reader::Reader(std::string path, const KeyIndex& index) : files_{{std::move(path)}}, index_(index) {}

std::string_view Reader::add_file(const std::string& path, std::string text) {
    if (!files_by_path_.empty()) files_.push_back({path});
    files_by_path_[path] = files_.size() - 1;
    return files_.back().text = std::move(text);
}

std::size_t Reader::file_of(const toml::source_region& where) const {
    const auto found = where.path ? files_by_path_.find(*where.path) : files_by_path_.end();
    return found == files_by_path_.end() ? 0 : found->second;
}

bool Reader::has_problem_with(const toml::node& node) const {
    return std::ranges::any_of(problems_, [&](const Problem& problem) {
        return problem.where == node.source().begin && problem.file == file_of(node.source());
    });
}

void Reader::complain(const toml::source_region& where, std::string message) {
    if (has_enough_problems()) {
        ++unshown_;
    } else {
        const std::size_t file = file_of(where);
        const auto later = std::ranges::find_if(problems_, [&](const Problem& other) {
            return file != other.file ? file < other.file : where.begin < other.where;
        });
        problems_.insert(later, {file, where.begin, std::move(message)});
    }
}

bool Reader::has_enough_problems() const {
    return problems_.size() == most_problems_shown;
}

std::nullopt_t Reader::complain(const toml::node& node, std::string message) {
    constexpr std::size_t shortest_part = 4;
    if (bad_references_.contains(&node)) return std::nullopt;
    if (const std::string* value = references_.value_of(node); value != nullptr && !has_enough_problems())
        message = redacted(message, trim(*value), shortest_part);
    complain(node.source(), std::move(message));
    return std::nullopt;
}

std::string Reader::location_of(const toml::node& node) const {
    return fmt::format("{}:{}", files_[file_of(node.source())].path, node.source().begin.line);
}

Error Reader::problems() {
    std::vector<std::string> report;
    std::map<std::size_t, std::vector<std::string_view>> lines_by_file;
    for (const auto& [file, where, message] : problems_) {
        const auto& [path, text] = files_[file];
        std::vector<std::string_view>& lines = lines_by_file[file];
        if (lines.empty()) lines = split(text, '\n');
        if (!where || files_by_path_.empty() || where.line > lines.size()) {
            report.push_back(fmt::format("{}: {}", path, message));
            continue;
        }
        report.push_back(fmt::format("{}:{}:{}: {}", path, where.line, where.column, message));
        if (const std::string quote = quote_line(lines[where.line - 1]);
            !quote.empty() && !may_hold_secret(std::span(lines).first(where.line)))
            report.back() += "\n    " + quote;
    }
    if (unshown_ > 0) report.push_back(fmt::format("and {} more", unshown_));
    return {join(report, "\n")};
}

std::optional<std::string> Reader::text_of(const toml::node& node) {
    current_file_ = file_of(node.source());
    if (!is_reference(node)) return node.value_exact<std::string>();
    const Result<std::string> value =
        files_by_path_.empty() ? Error{"only a config file can have { env = ... } or { file = ... }"}
                               : references_.resolve(node, absolute(""));
    if (value) return *value;
    complain(node, value.error().message);
    bad_references_.insert(&node);
    return std::nullopt;
}

std::string Reader::absolute(std::size_t file, std::string_view path) const {
    return (std::filesystem::absolute(files_[file].path).parent_path() / path).lexically_normal();
}

}  // namespace evenkeel::config
