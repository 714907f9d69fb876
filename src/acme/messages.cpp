#include "evenkeel/acme/messages.h"

#include <algorithm>
#include <ctime>

#include "evenkeel/base/text.h"
#include "json.h"

namespace evenkeel::acme {
namespace {

constexpr std::size_t longest_detail = 400;
constexpr std::size_t longest_word = 64;

std::string word_at(const Json& object, const char* name) {
    return printable_line(text_at(object, name), longest_word);
}

Problem problem_in(const Json& json) {
    const std::string urn = text_at(json, "type");
    const std::string type = printable_line(urn.substr(urn.rfind(':') + 1), longest_word);
    std::string detail = text_at(json, "detail");
    for (const Json& part : member(json, "subproblems")) {
        const std::string more = text_at(part, "detail");
        if (detail.size() < longest_detail && detail.find(more) == std::string::npos) detail += "; " + more;
    }
    std::ranges::replace(detail, '\n', ' ');
    return {type,
            type + (type.empty() || detail.empty() ? "" : ": ") + printable_line(detail, longest_detail)};
}

/// Reads a time from the front of `text`, and leaves the rest.
std::optional<WallTime> take_time(const char*& text, const char* pattern) {
    constexpr int first_year = 1971 - 1900;
    constexpr int last_year = 2200 - 1900;  // The clock's range ends in 2262.
    std::tm parts{};
    text = ::strptime(text, pattern, &parts);
    if (text == nullptr) return std::nullopt;
    parts.tm_year = std::clamp(parts.tm_year, first_year, last_year);
    return WallClock::from_time_t(::timegm(&parts));
}

/// RFC 3339, to the second.
std::optional<WallTime> parse_timestamp(std::string text) {
    std::ranges::transform(text, text.begin(), to_upper);
    const char* rest = text.c_str();
    const std::optional<WallTime> local = take_time(rest, "%Y-%m-%dT%H:%M:%S");
    if (!local) return std::nullopt;
    if (*rest == '.') {
        for (++rest; is_digit(*rest);) ++rest;
    }
    std::tm zone{};
    rest = ::strptime(rest, "%z", &zone);
    if (rest == nullptr || *rest != '\0') return std::nullopt;
    return *local - std::chrono::seconds(zone.tm_gmtoff);
}

}  // namespace

Problem parse_problem(std::string_view body) {
    return problem_in(parse_json(body));
}

Directory parse_directory(std::string_view body) {
    const Json json = parse_json(body);
    const Json& meta = member(json, "meta");
    Directory directory{text_at(json, "newNonce"),
                        text_at(json, "newAccount"),
                        text_at(json, "newOrder"),
                        text_at(json, "renewalInfo"),
                        {},
                        member(meta, "externalAccountRequired") == true};
    for (const auto& profile : member(meta, "profiles").items())
        directory.profiles.push_back(printable_line(profile.key(), longest_word));
    return directory;
}

std::vector<std::string> parse_contacts(std::string_view account) {
    const Json json = parse_json(account);
    std::vector<std::string> contacts;
    for (const Json& contact : member(json, "contact")) contacts.push_back(text_of(contact));
    return contacts;
}

Order parse_order(std::string_view body) {
    const Json json = parse_json(body);
    const Json& authorizations = member(json, "authorizations");
    return {word_at(json, "status"), authorizations.empty() ? "" : text_of(*authorizations.begin()),
            text_at(json, "finalize"), text_at(json, "certificate"), problem_in(member(json, "error"))};
}

Authorization parse_authorization(std::string_view body) {
    const Json json = parse_json(body);
    Authorization authorization{word_at(json, "status"), {}};
    for (const Json& each : member(json, "challenges"))
        authorization.challenges.push_back({word_at(each, "type"), word_at(each, "status"),
                                            text_at(each, "url"), text_at(each, "token"),
                                            problem_in(member(each, "error"))});
    return authorization;
}

std::optional<Window> parse_window(std::string_view body) {
    const Json json = parse_json(body);
    const Json& window = member(json, "suggestedWindow");
    const std::optional<WallTime> start = parse_timestamp(text_at(window, "start"));
    const std::optional<WallTime> end = parse_timestamp(text_at(window, "end"));
    if (!start || !end || *end <= *start) return std::nullopt;
    return Window{*start, *end};
}

std::optional<Duration> parse_retry_after(std::string_view value, WallTime now) {
    if (!value.empty() && std::ranges::all_of(value, is_digit)) {
        const std::optional<int> seconds = parse_integer<int>(value);
        return seconds ? std::min<Duration>(*seconds * 1s, longest_retry_after) : longest_retry_after;
    }
    const std::string text(value);
    const char* rest = text.c_str();
    const std::optional<WallTime> date = take_time(rest, "%a, %d %b %Y %H:%M:%S GMT");
    if (!date) return std::nullopt;
    return std::clamp<Duration>(*date - now, 0s, longest_retry_after);
}

}  // namespace evenkeel::acme
