#include "field_edits.h"

#include <algorithm>

#include "evenkeel/route/request.h"

namespace evenkeel::proxy {

void FieldEdits::follow(const config::HeaderEdits& edits, const route::Variables& request) {
    removed_ = edits.remove;
    for (const auto& [name, pattern] : edits.set) {
        removed_.push_back(name);
        add(name, pattern, request);
    }
    for (const auto& [name, pattern] : edits.add) add(name, pattern, request);
    for (const config::Replacement& each : edits.replace) {
        Replacement& replacement = replacements_.emplace_back(Replacement{each.name, each.pattern, {{}}});
        const std::string_view last = config::for_each_placeholder(
            each.with, [&](std::string_view before, const config::Placeholder& placeholder) {
                auto& [text, group] = replacement.pieces.back();
                text += before;
                if (placeholder.kind != config::Placeholder::Kind::capture) {
                    route::append_value(text, placeholder, request, route::context_of(each.name));
                    return;
                }
                group = placeholder.group;
                replacement.pieces.emplace_back();
            });
        replacement.pieces.back().first += last;
    }
}

void FieldEdits::add(const std::string& name, const std::string& pattern, const route::Variables& request) {
    std::string value(trim(route::expand(pattern, request, route::context_of(name))));
    if (message_ == Of::request && equals_ignoring_case(name, "Host")) {
        added_.emplace_back(name,
                            http1::is_authority(value) ? std::move(value) : std::string(request.head.host));
    } else if (!value.empty() || pattern.empty()) {  // An empty Client-Cert, for one, would be malformed.
        added_.emplace_back(name, std::move(value));
    }
}

void FieldEdits::set(std::span<const http::Field> fields) {
    const std::size_t of_route = removed_.size();
    for (const http::Field& field : fields) {
        const auto is_it = [&](const std::string& name) { return equals_ignoring_case(name, field.name); };
        if (std::ranges::any_of(std::span(removed_).first(of_route), is_it)) continue;
        removed_.emplace_back(field.name);
        if (!field.value.empty()) added_.emplace_back(field.name, field.value);
    }
}

bool FieldEdits::is_same_name(std::string_view a, std::string_view b) const {
    return message_ == Of::request ? route::is_alike(a, b) : equals_ignoring_case(a, b);
}

bool FieldEdits::removes(const http::Field& field) const {
    if (field.known == http::Name::content_length) return false;
    return std::ranges::any_of(removed_, [&](std::string_view name) {
        if (!name.ends_with('*')) return is_same_name(field.name, name);
        name.remove_suffix(1);
        return field.known != http::Name::host && is_same_name(field.name.substr(0, name.size()), name);
    });
}

void FieldEdits::apply(std::vector<http::Field>& fields) {
    std::erase_if(fields, [&](const http::Field& field) { return removes(field); });
    for (const Replacement& replacement : replacements_) {
        for (http::Field& field : fields) {
            if (equals_ignoring_case(field.name, replacement.name)) replace(field, replacement);
        }
    }
    for (const auto& [name, value] : added_) fields.push_back({name, value, http1::recognise(name)});
}

void FieldEdits::replace(http::Field& field, const Replacement& replacement) {
    const std::string_view old = field.value.empty() ? "" : field.value;  // So that it has an address.
    const std::optional<Pattern::Captures> captures = replacement.pattern.capture(old);
    if (!captures) return;
    const std::string_view match = captures->front();
    std::string& value = replaced_.emplace_front(old.data(), match.data());
    for (const auto& [text, group] : replacement.pieces)
        value.append(text).append(group ? captures->at(*group) : "");
    value.append(match.end(), old.end());
    if (field.known != http::Name::host || http1::is_authority(trim(value))) field.value = trim(value);
}

}  // namespace evenkeel::proxy
