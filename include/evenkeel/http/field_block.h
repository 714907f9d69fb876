#pragma once

#include <cstdint>
#include <optional>
#include <string_view>
#include <vector>

#include "evenkeel/base/buffer.h"
#include "evenkeel/http/stream.h"

namespace evenkeel::http {

/// The fields of one HTTP/2 head. They are held to the rules of HTTP/2 here, and then to those of the HTTP/1
/// parser, so whatever passes is valid in both versions.
class FieldBlock {
public:
    enum class Kind : std::uint8_t { request, response, trailers };

    void begin(std::size_t max_bytes);
    /// No proxy may put a sensitive field in a compression table (RFC 7541, 7.1.3).
    void add(std::string_view name, std::string_view value, bool is_sensitive);

    /// What makes the head malformed by RFC 9113, 8.2 and 8.3, if anything.
    std::string_view violation(Kind kind) const;
    std::optional<std::uint64_t> content_length() const { return content_length_; }
    bool is_interim() const { return view(status_).starts_with('1'); }
    bool forbids_body() const { return view(status_) == "204" || view(status_) == "304"; }

    /// One of these follows the last field. Their views last until `end`.
    http1::Progress read(RequestHead& head, bool has_body);
    http1::Progress read(ResponseHead& head, bool has_body);
    http1::Progress read_trailers(std::vector<Field>& trailers);
    void end();

    std::string_view method() const { return view(method_); }
    bool is_grpc() const { return is_grpc_; }

private:
    /// A part of `text_`, which moves as it grows.
    struct Span {
        std::uint32_t offset = 0;
        std::uint32_t size = 0;
    };

    struct Line {
        std::uint32_t offset;
        std::uint32_t name_size;
        std::uint32_t value_size;
        Name known;
        bool is_sensitive;
    };

    void add_pseudo_field(std::string_view name, std::string_view value);
    void add_known(std::string_view name, std::string_view value, Name known, bool is_sensitive);
    Span keep(std::string_view text);
    void add_line(std::string_view name, std::string_view value, Name known, bool is_sensitive = false);
    void add_cookies();
    void list_fields(std::vector<Field>& fields) const;
    std::string_view view(Span span) const { return {text_.view().data() + span.offset, span.size}; }
    http1::Progress flaw() const;

    Buffer text_;
    Buffer cookies_;
    Buffer authority_;
    std::vector<Line> lines_;
    Span method_;
    Span path_;
    Span status_;
    std::string_view violation_;  ///< The stream is reset.
    std::string_view problem_;    ///< A request is answered with 400.
    std::optional<std::uint64_t> content_length_;
    std::size_t size_ = 0;
    std::size_t max_bytes_ = 0;
    unsigned pseudo_fields_ = 0;
    bool has_regular_field_ = false;
    bool has_host_ = false;
    bool has_sensitive_cookie_ = false;
    bool is_grpc_ = false;
};

}  // namespace evenkeel::http
