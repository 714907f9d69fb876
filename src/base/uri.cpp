#include "evenkeel/base/uri.h"

#include <fmt/format.h>

#include <algorithm>

#include "evenkeel/base/text.h"

namespace evenkeel {
namespace {

constexpr std::size_t npos = std::string_view::npos;

std::string_view without_final_slash(std::string_view path) {
    return path.substr(0, path.size() - (path.ends_with('/') ? 1 : 0));
}

/// The byte that `text` begins with, if that is an escape.
std::optional<unsigned char> escaped_byte(std::string_view text) {
    return text.size() > 2 && text[0] == '%' ? parse_integer<unsigned char>(text.substr(1, 2), 16)
                                             : std::nullopt;
}

}  // namespace

std::string_view query_of(std::string_view target) {
    target = target.substr(0, target.find('#'));
    const std::size_t mark = target.find('?');
    return mark == npos ? std::string_view() : target.substr(mark + 1);
}

std::pair<std::string, std::string> take_parameter(std::string_view& query) {
    std::string pair(query.substr(0, query.find('&')));
    query.remove_prefix(std::min(pair.size() + 1, query.size()));
    std::ranges::replace(pair, '+', ' ');
    const std::size_t equals = pair.find('=');
    return {percent_decoded(pair.substr(0, equals)),
            equals == npos ? "" : percent_decoded(pair.substr(equals + 1))};
}

std::string lax_path(std::string_view path) {
    std::string decoded = percent_decoded(path);
    std::ranges::replace(decoded, '\\', '/');
    std::string lax;
    for (std::string_view segment : split(decoded, '/')) {
        segment = segment.substr(0, segment.find(';'));
        if (!segment.empty()) lax.append("/").append(segment);
    }
    return lax.empty() || decoded.ends_with('/') ? lax + '/' : lax;
}

bool has_dot_segment(std::string_view path) {
    const std::string lax = lax_path(path) + '/';
    return lax.find("/./") != npos || lax.find("/../") != npos;
}

std::string spelling_of(std::string_view part, std::string_view normal, std::string_view path) {
    if (part.data() == nullptr) return {};
    const auto first = static_cast<std::size_t>(part.data() - normal.data());
    const std::size_t end = first + part.size() == normal.size() ? npos : first + part.size();
    std::string spelt;
    std::size_t at = 0;  // In `normal`.
    for (std::string_view last; !path.empty(); path.remove_prefix(last.size())) {
        const std::optional<unsigned char> escaped = escaped_byte(path);
        const char byte = escaped ? static_cast<char>(*escaped) : path[0];
        const bool is_doubled = last == "/" && path[0] == '/';
        last = path.substr(0, escaped ? 3 : 1);
        // A slash that was merged goes with what follows it, so that a segment like "%2Fa" stays whole.
        const bool was_merged = byte == '/' && at > 0 && normal[at - 1] == '/';
        if (!was_merged && (at == normal.size() || normal[at] != byte)) return percent_encoded(part, "%?#");
        // A stray "%" must not make an escape with whatever is put after it.
        if (at >= first && at < end && !is_doubled)
            spelt += escaped ? std::string(last) : percent_encoded(last, "%");
        if (!was_merged) ++at;
    }
    return at == normal.size() ? spelt : percent_encoded(part, "%?#");
}

std::string_view normalised_path(std::string_view path, std::string& storage) {
    if (path.starts_with('/') && path.find('%') == npos && path.find("//") == npos && path.find("/.") == npos)
        return path;
    const std::string decoded = percent_decoded(path);
    storage.clear();
    bool is_folder = true;
    for (const std::string_view segment : split(decoded, '/')) {
        is_folder = segment.empty() || segment == "." || segment == "..";
        if (segment == ".." && !storage.empty()) storage.resize(storage.rfind('/'));
        if (!is_folder) storage.append("/").append(segment);
    }
    if (is_folder) storage += '/';
    return storage;
}

bool has_prefix(std::string_view path, std::string_view prefix) {
    prefix = without_final_slash(prefix);
    return path.starts_with(prefix) && (path.size() == prefix.size() || path[prefix.size()] == '/');
}

std::string without_prefix(std::string_view target, std::string_view prefix) {
    prefix = without_final_slash(prefix);
    const std::string_view path = path_of(target);
    const std::string query(target.substr(path.size()));
    std::string storage;
    const std::string_view normal = normalised_path(path, storage);
    const std::string_view wanted = normal.substr(prefix.size());
    if (wanted.empty()) return "/" + query;

    std::size_t cut = 0;
    for (auto segments = std::ranges::count(prefix, '/'); segments > 0 && cut != npos; --segments)
        cut = path.find('/', cut + 1);
    if (cut != npos && percent_decoded(path.substr(cut)) == wanted)
        return std::string(path.substr(cut)) + query;
    const std::string spelt = spelling_of(wanted, normal, path);
    return (spelt.starts_with('/') ? spelt : percent_encoded(wanted, "%?#")) + query;
}

bool may_climb_after_fragment(std::string_view target) {
    const std::string_view path = target.substr(0, target.find('?'));
    const std::size_t mark = path.find('#');
    return mark != npos && percent_decoded(path.substr(mark)).find("/..") != npos;
}

std::string percent_decoded(std::string_view text) {
    std::string decoded;
    for (std::size_t i = 0; i < text.size(); ++i) {
        const std::optional<unsigned char> byte = escaped_byte(text.substr(i));
        decoded += byte ? static_cast<char>(*byte) : text[i];
        if (byte) i += 2;
    }
    return decoded;
}

std::string percent_encoded(std::string_view text, std::string_view also) {
    constexpr std::string_view unfit = R"("<>\^`{|})";
    std::string encoded;
    for (const char c : text) {
        const bool is_fit = c > ' ' && c <= '~' && unfit.find(c) == npos && also.find(c) == npos;
        if (is_fit) {
            encoded += c;
        } else {
            encoded += fmt::format("%{:02X}", static_cast<unsigned char>(c));
        }
    }
    return encoded;
}

std::string_view host_of(std::string_view authority) {
    const std::string_view host = authority.starts_with('[') ? authority.substr(0, authority.find(']') + 1)
                                                             : authority.substr(0, authority.find(':'));
    return host.substr(0, host.size() - (host.ends_with('.') ? 1 : 0));
}

}  // namespace evenkeel
