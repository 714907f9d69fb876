#include <crypt.h>
#include <fmt/format.h>

#include "evenkeel/base/pattern.h"
#include "evenkeel/base/text.h"
#include "evenkeel/config/authentication.h"

namespace evenkeel::config {
namespace {

/// The most that `htpasswd` makes. One such hash takes some seconds.
constexpr int most_bcrypt_cost = 17;
constexpr std::int64_t most_rounds = 10'000'000;

std::optional<std::string> flaw_of(const std::string& hash) {
    static const Pattern apache =
        *Pattern::compile(R"(^(\$apr1\$[^$]{0,8}\$[./\w]{22}|\{SHA\}[+/\w]{27}=)$)");
    static const Pattern of_crypt = *Pattern::compile(
        R"(^(?:\$2[abxy]\$(\d\d)\$[./\w]{53}|\$[^2$][^$]*\$(?:rounds=(\d+)\$)?.*\$[./\w]{22,}|[./\w]{13}|_[./\w]{19})$)");
    if (apache.matches(hash)) return std::nullopt;
    const std::optional<Pattern::Captures> parts = of_crypt.capture(hash);
    if (!parts || crypt_checksalt(hash.c_str()) == CRYPT_SALT_INVALID)
        return "the password is not a whole hash of a known kind; make one with htpasswd -B";
    if (parse_integer<int>((*parts)[1]) > most_bcrypt_cost)
        return fmt::format("bcrypt's cost may be at most {}", most_bcrypt_cost);
    if (!(*parts)[2].empty() &&
        parse_integer<std::int64_t>((*parts)[2]).value_or(most_rounds + 1) > most_rounds)
        return fmt::format("a hash may have at most {} rounds", most_rounds);
    return std::nullopt;
}

}  // namespace

Result<Users> parse_users(std::string_view text) {
    Users users;
    int number = 0;
    for (const std::string_view written : split(text, '\n')) {
        ++number;
        const std::string_view line = trim(written);
        if (line.empty() || line.starts_with('#')) continue;
        const auto error = [&](std::string_view problem) {
            return Error{fmt::format("{}: {}", number, problem)};
        };
        const std::vector<std::string_view> columns = split(line, ':');  // A third is a comment.
        if (columns.size() < 2 || trim(columns[0]).empty()) return error("a line must be USER:HASH");
        const std::string hash(trim(columns[1]));
        if (const std::optional<std::string> flaw = flaw_of(hash)) return error(*flaw);
        if (!users.emplace(trim(columns[0]), hash).second)
            return error(fmt::format("the user {} is there twice", excerpt(columns[0], 100)));
    }
    if (users.empty()) return Error{"1: there is no user"};
    return users;
}

}  // namespace evenkeel::config
