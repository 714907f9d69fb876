#include "presentation_types.h"

#include <fmt/format.h>

#include <array>

#include "decode.h"
#include "evenkeel/base/fd.h"
#include "evenkeel/config/placeholders.h"
#include "http1/field.h"
#include "nodes.h"
#include "table.h"

namespace evenkeel::config {
namespace {

constexpr std::size_t largest_page_mib = 1;

struct FileType {
    std::string_view extension;
    std::string_view content_type;
    bool is_template = false;  ///< We know how to escape a value in it.
};

constexpr std::array<FileType, 13> file_types{{{".html", "text/html; charset=utf-8", true},
                                               {".htm", "text/html; charset=utf-8", true},
                                               {".json", "application/json", true},
                                               {".txt", "text/plain; charset=utf-8", true},
                                               {".xml", "application/xml", true},
                                               {".css", "text/css; charset=utf-8"},
                                               {".js", "text/javascript; charset=utf-8"},
                                               {".svg", "image/svg+xml"},
                                               {".png", "image/png"},
                                               {".gif", "image/gif"},
                                               {".jpg", "image/jpeg"},
                                               {".jpeg", "image/jpeg"},
                                               {".ico", "image/x-icon"}}};

Result<Page> load_page(const std::string& text, Reader& reader) {
    const std::string path = reader.absolute(text);
    Result<std::string> bytes = read_regular_file(path, largest_page_mib);
    if (!bytes) return bytes.error();
    const auto* known = std::ranges::find_if(
        file_types, [&](const FileType& type) { return to_lower(path).ends_with(type.extension); });
    const FileType type = known != file_types.end() ? *known : FileType{"", "text/plain; charset=utf-8"};
    Page page{path, type.is_template ? to_utf8(*bytes) : std::move(*bytes), type.content_type};
    for_each_placeholder(*page.contents, [&](std::string_view before, const Placeholder& placeholder) {
        page.has_placeholders |= type.is_template && counts_in_page(before, placeholder);
    });
    return page;
}

ValueType<ErrorPage> error_page() {
    const Table<ErrorPage> table{"an error page",
                                 {
                                     /// The file to send. Required.
                                     key("file", &ErrorPage::file, page()).required(),
                                     /// The status to send with it. Default: The error's own.
                                     key("status", &ErrorPage::status, integer(200, 599)),
                                 }};
    return {
        [table](const toml::node& node, std::string_view name, Reader& reader) -> std::optional<ErrorPage> {
            // Here `{ file = "PATH" }` names the page, and is no reference.
            if (!node.is_table() || child(node, "env") != nullptr)
                return ErrorPage{page().read(node, name, reader).value_or(Page()), {}};
            ErrorPage read = table.read(&node, reader);
            if (read.status == 204 || read.status == 304)
                return reader.complain(place_of(node, "status"),
                                       "a response with that status cannot have a body");
            return read;
        },
        [table](const ErrorPage& value) { return table.print_inline(value); }};
}

ValueType<std::string> media_type() {
    return textual<std::string>(
        [](const std::string& text, Reader&) -> Result<std::string> {
            const std::vector<std::string_view> parts = split(text, '/');
            if (text == "*/*") return std::string("*");
            if (text != "*" && (parts.size() != 2 || !std::ranges::all_of(parts, http1::is_token) ||
                                std::ranges::count(text, '*') > 1))
                return Error{quoted_string(text) +
                             R"( must be a media type without parameters, like "text/html" or "text/*")"};
            return to_lower(text);
        },
        std::identity());
}

}  // namespace

ValueType<Page> page() {
    return textual<Page>(load_page, &Page::path);
}

ValueType<ErrorPages> error_pages() {
    return map_of(error_page(), R"(502 = "down.html")", [](std::string_view key) -> std::string_view {
        const int status = key.size() == 3 ? parse_integer<int>(key).value_or(0) : 0;
        const bool is_valid = key == "4xx" || key == "5xx" || (status >= 400 && status <= 599);
        return is_valid ? "" : R"(must be a status from 400 to 599, "4xx" or "5xx")";
    });
}

ValueType<Compression> compression() {
    using enum Encoding;
    const auto encoding =
        choice<Encoding>({{"zstd", zstd}, {"br", brotli}, {"brotli", brotli}, {"gzip", gzip}});
    const Table<Compression> table{
        "compress = { ... }",
        {
            /// The media types to compress. Each may have one `*`. Default: Text, JSON, JavaScript, XML, SVG,
            /// WebAssembly, and TrueType and OpenType fonts.
            key("types", &Compression::types, list_of(media_type()),
                {"text/*", "application/json", "application/*+json", "application/x-ndjson",
                 "application/javascript", "application/x-javascript", "application/xml", "application/*+xml",
                 "application/wasm", "image/svg+xml", "font/ttf", "font/otf"}),
            /// A smaller response is not compressed. Default: `512`.
            key("min_bytes", &Compression::min_bytes, byte_count(), 512),
            /// The encodings to offer. This order breaks the client's ties. Default: `["zstd", "br",
            /// "gzip"]`.
            key("encodings", &Compression::encodings, list_of(encoding), {zstd, brotli, gzip}),
        }};
    return {
        [table](const toml::node& node, std::string_view name, Reader& reader) -> std::optional<Compression> {
            if (!node.is_table() && !node.is_boolean())
                return reader.complain(
                    node, fmt::format("{} must be true, false or a table with types, min_bytes and encodings",
                                      name));
            Compression read = table.read(node.is_table() ? &node : nullptr, reader);
            read.enabled = node.value_or(true);
            if (read.types.empty() || read.encodings.empty())
                return reader.complain(
                    node,
                    fmt::format("{0} needs a type and an encoding; to turn it off write {0} = false", name));
            return read;
        },
        [table](const Compression& value) -> std::string {
            if (!value.enabled) return "false";
            const bool is_plain =
                std::ranges::all_of(table.keys, [&](const auto& own) { return own.has_default(value); });
            return is_plain ? "true" : table.print_inline(value);
        }};
}

}  // namespace evenkeel::config
