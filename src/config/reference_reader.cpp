#include "reference_reader.h"

#include <fmt/format.h>

#include <cstdlib>
#include <filesystem>
#include <sstream>

#include "decode.h"
#include "evenkeel/base/fd.h"
#include "evenkeel/base/text.h"

namespace evenkeel::config {
namespace {

constexpr std::size_t largest_file_mib = 1;
constexpr std::size_t most_mib_in_all = 64;

Result<std::string> read_variable(const std::string& name) {
    const char* value = std::getenv(name.c_str());  // NOLINT(concurrency-mt-unsafe): no thread changes it.
    if (value != nullptr) return std::string(value);
    return Error{fmt::format("the environment variable {} is not set{}", quoted_string(name),
                             name.starts_with('$') ? "; write its name without the $" : "")};
}

}  // namespace

bool is_reference(const toml::node& node) {
    const toml::table* table = node.as_table();
    return table != nullptr && table->size() == 1 && (table->contains("env") || table->contains("file"));
}

Result<std::string> ReferenceReader::resolve(const toml::node& node, const std::string& folder) {
    if (const std::string* known = value_of(node)) return *known;
    const bool is_file = node.as_table()->contains("file");
    const std::string_view kind = is_file ? "file" : "env";
    std::string name(trim(node.as_table()->get(kind)->value_or(std::string())));
    if (name.empty() || name.find('\0') != std::string::npos)
        return Error{R"(a reference must be like { env = "NAME" } or { file = "PATH" })"};
    if (is_file) name = (std::filesystem::path(folder) / name).lexically_normal();
    Result<std::string> value = is_file ? read(name) : read_variable(name);
    if (value) resolved_[&node] = {fmt::format("{{ {} = {} }}", kind, quoted_string(name)), *value};
    return value;
}

/// Without what editors add: a byte-order mark, the CR of CRLF, and line ends at the end.
Result<std::string> ReferenceReader::read(const std::string& path) {
    if (bytes_read_ > most_mib_in_all << 20)
        return Error{fmt::format("references have more than {} MiB in all", most_mib_in_all)};
    const Result<std::string> bytes = read_regular_file(path, largest_file_mib);
    if (!bytes) return bytes.error();
    files_.insert(path);
    bytes_read_ += bytes->size();
    std::string value;
    for (const char c : to_utf8(*bytes)) {
        if (c == '\n' && value.ends_with('\r')) value.pop_back();
        value += c;
    }
    value.erase(value.find_last_not_of("\r\n") + 1);
    return value;
}

const std::string* ReferenceReader::value_of(const toml::node& node) const {
    const auto found = resolved_.find(&node);
    return found == resolved_.end() ? nullptr : &found->second.value;
}

std::optional<Reference> ReferenceReader::within(const toml::node& node) const {
    if (resolved_.empty()) return std::nullopt;
    Reference reference;
    append(node, reference);
    return reference.values.empty() ? std::nullopt : std::optional(std::move(reference));
}

void ReferenceReader::append(const toml::node& node, Reference& reference) const {
    const auto add = [&](std::string_view text) {
        reference.text += text;
        reference.without_literals += text;
    };
    std::string_view separator;
    if (const auto found = resolved_.find(&node); found != resolved_.end()) {
        add(found->second.text);
        reference.values.push_back(found->second.value);
    } else if (const toml::table* table = node.as_table()) {
        add("{ ");
        for (const auto& [key, value] : *table) {
            add(fmt::format("{}{} = ", std::exchange(separator, ", "), quoted_string(key.str())));
            append(value, reference);
        }
        add(" }");
    } else if (const toml::array* array = node.as_array()) {
        add("[");
        for (const toml::node& element : *array) {
            add(std::exchange(separator, ", "));
            append(element, reference);
        }
        add("]");
    } else if (node.is_string()) {
        reference.text += quoted_string(node.as_string()->get());
        reference.without_literals += quoted_string(hidden);
    } else {
        std::ostringstream text;
        text << toml::toml_formatter(node);
        add(text.str());
    }
}

}  // namespace evenkeel::config
