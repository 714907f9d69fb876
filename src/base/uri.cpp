#include "evenkeel/base/uri.h"

#include <fmt/core.h>

#include <algorithm>

#include "evenkeel/base/text.h"

namespace evenkeel {
namespace {

constexpr std::size_t npos = std::string_view::npos;

std::string_view without_final_slash(std::string_view path) {
    return path.substr(0, path.size() - (path.ends_with('/') ? 1 : 0));
}

}  // namespace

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
    const std::string wanted(normalised_path(path, storage).substr(prefix.size()));
    if (wanted.empty()) return "/" + query;

    std::size_t cut = 0;
    for (auto segments = std::ranges::count(prefix, '/'); segments > 0 && cut != npos; --segments)
        cut = path.find('/', cut + 1);
    const bool is_plain = cut != npos && percent_decoded(path.substr(cut)) == wanted;
    return (is_plain ? std::string(path.substr(cut)) : percent_encoded(wanted, "%?#")) + query;
}

bool may_climb_after_fragment(std::string_view target) {
    const std::string_view path = target.substr(0, target.find('?'));
    const std::size_t mark = path.find('#');
    return mark != npos && percent_decoded(path.substr(mark)).find("/..") != npos;
}

std::string percent_decoded(std::string_view text) {
    std::string decoded;
    for (std::size_t i = 0; i < text.size(); ++i) {
        const bool may_be_escape = text[i] == '%' && i + 2 < text.size();
        const auto byte =
            may_be_escape ? parse_integer<unsigned char>(text.substr(i + 1, 2), 16) : std::nullopt;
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
        encoded += is_fit ? std::string(1, c) : fmt::format("%{:02X}", static_cast<unsigned char>(c));
    }
    return encoded;
}

std::string_view host_of(std::string_view authority) {
    const std::string_view host = authority.starts_with('[') ? authority.substr(0, authority.find(']') + 1)
                                                             : authority.substr(0, authority.find(':'));
    return host.substr(0, host.size() - (host.ends_with('.') ? 1 : 0));
}

}  // namespace evenkeel
