#include "search_list.h"

#include <fmt/format.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <cstdlib>
#include <cstring>
#include <fstream>
#include <iterator>
#include <sstream>

#include "evenkeel/base/text.h"

namespace evenkeel::discovery {

SearchList::SearchList() {
    const auto words_of = [](const std::string& text) {
        std::istringstream stream(text.substr(0, text.find_first_of("#;")));
        return std::vector<std::string>(std::istream_iterator<std::string>(stream), {});
    };
    const auto read_options = [this](const std::vector<std::string>& words) {
        for (const std::string_view word : words) {
            if (word.starts_with("ndots:")) ndots_ = parse_integer<int>(word.substr(6)).value_or(1);
        }
    };
    std::array<char, 256> host{};
    ::gethostname(host.data(), host.size() - 1);
    if (const char* dot = std::strchr(host.data(), '.')) domains_ = {dot + 1};

    std::ifstream file(resolv_conf);
    for (std::string line; std::getline(file, line);) {
        const std::vector<std::string> words = words_of(line);
        if (words.size() < 2) continue;
        if (words[0] == "search" || words[0] == "domain") domains_.assign(words.begin() + 1, words.end());
        if (words[0] == "options") read_options(words);
    }
    if (const char* domains = secure_getenv("LOCALDOMAIN")) domains_ = words_of(domains);
    if (const char* options = secure_getenv("RES_OPTIONS")) read_options(words_of(options));
    std::erase(domains_, ".");
}

std::vector<std::string> SearchList::candidates_for(const std::string& name) const {
    if (name.ends_with('.')) return {name};
    std::vector<std::string> candidates;
    candidates.reserve(domains_.size() + 1);
    for (const std::string& domain : domains_) candidates.push_back(fmt::format("{}.{}", name, domain));
    const bool looks_full = std::ranges::count(name, '.') >= ndots_;
    candidates.insert(looks_full ? candidates.begin() : candidates.end(), name);
    return candidates;
}

}  // namespace evenkeel::discovery
