#include "evenkeel/compress/negotiation.h"

#include <algorithm>
#include <array>

#include "evenkeel/base/text.h"

namespace evenkeel::compress {
namespace {

constexpr std::size_t npos = std::string_view::npos;
constexpr std::array<std::string_view, 3> names{"zstd", "br", "gzip"};

template <typename Visit>
void for_each_item(Fields fields, std::string_view name, Visit visit) {
    for (const http1::Field& field : fields) {
        if (!equals_ignoring_case(field.name, name)) continue;
        for (std::string_view rest = field.value; !rest.empty();) {
            const std::string_view item = rest.substr(0, rest.find(','));
            rest.remove_prefix(std::min(item.size() + 1, rest.size()));
            if (!trim(item).empty()) visit(trim(item));
        }
    }
}

/// In thousandths. What cannot be read counts as a refusal, which is the safe reading.
int weight_of(std::string_view item) {
    const std::size_t semicolon = item.find(';');
    if (semicolon == npos) return 1000;
    const std::string_view parameter = trim(item.substr(semicolon + 1));
    const std::size_t equals = parameter.find('=');
    if (equals == npos || !equals_ignoring_case(trim(parameter.substr(0, equals)), "q")) return 0;
    const std::string_view text = trim(parameter.substr(equals + 1));
    double value = 0;
    const auto [stop, error] = std::from_chars(text.begin(), text.end(), value, std::chars_format::fixed);
    return error == std::errc() && stop == text.end() && value > 0 && value <= 1
               ? static_cast<int>(value * 2000 + 1) / 2
               : 0;
}

}  // namespace

std::string_view name_of(config::Encoding encoding) {
    return names.at(static_cast<std::size_t>(encoding));
}

std::optional<config::Encoding> choose(Fields request, std::span<const config::Encoding> offered) {
    std::array<std::optional<int>, names.size()> weights;
    std::optional<int> of_identity;
    std::optional<int> of_others;
    for_each_item(request, "Accept-Encoding", [&](std::string_view item) {
        std::string_view coding = trim(item.substr(0, item.find(';')));
        if (equals_ignoring_case(coding, "x-gzip")) coding = "gzip";
        if (coding == "*") of_others = weight_of(item);
        if (equals_ignoring_case(coding, "identity")) of_identity = weight_of(item);
        for (std::size_t i = 0; i < names.size(); ++i) {
            if (equals_ignoring_case(coding, names.at(i)))
                weights.at(i) = std::min(weights.at(i).value_or(1000), weight_of(item));
        }
    });
    std::optional<config::Encoding> best;
    int to_beat = std::max(of_identity.value_or(of_others.value_or(0)) - 1, 0);
    for (const config::Encoding encoding : offered) {
        const int weight = weights.at(static_cast<std::size_t>(encoding)).value_or(of_others.value_or(0));
        if (weight > to_beat) best = encoding;
        to_beat = std::max(to_beat, weight);
    }
    return lists(request, "Cache-Control", "no-transform") ? std::nullopt : best;
}

bool covers_type(const config::Compression& settings, std::string_view content_type) {
    const std::string type = to_lower(trim(content_type.substr(0, content_type.find(';'))));
    if (type.empty() || type.starts_with("application/grpc")) return false;
    // An event stream would hold an encoder for hours, for little gain.
    const bool needs_exact_entry = type == "text/event-stream" || type == "multipart/x-mixed-replace";
    return std::ranges::any_of(settings.types, [&](std::string_view pattern) {
        const std::size_t star = pattern.find('*');
        if (star == npos) return pattern == type;
        return !needs_exact_entry && type.starts_with(pattern.substr(0, star)) &&
               type.ends_with(pattern.substr(star + 1));
    });
}

bool lists(Fields fields, std::string_view name, std::string_view item) {
    bool is_there = false;
    for_each_item(fields, name, [&](std::string_view each) { is_there |= equals_ignoring_case(each, item); });
    return is_there;
}

bool must_stay_as_it_is(Fields fields) {
    bool is_encoded = false;
    for_each_item(fields, "Content-Encoding",
                  [&](std::string_view each) { is_encoded |= !equals_ignoring_case(each, "identity"); });
    return is_encoded || lists(fields, "Cache-Control", "no-transform");
}

}  // namespace evenkeel::compress
