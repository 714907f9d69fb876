#include "evenkeel/http/field_block.h"

#include <algorithm>

#include "evenkeel/base/text.h"
#include "evenkeel/http/grpc.h"
#include "http1/body.h"
#include "http1_writer.h"

namespace evenkeel::http {
namespace {

using http1::Status;

/// As in HTTP/1, so that a field can be written there with one copy.
constexpr std::string_view colon = ": ";

std::string_view without_blanks(std::string_view value) {
    const auto is_blank = [](char c) { return c == ' ' || c == '\t'; };
    return !value.empty() && (is_blank(value.front()) || is_blank(value.back())) ? trim(value) : value;
}

}  // namespace

void FieldBlock::begin(std::size_t max_bytes) {
    end();
    max_bytes_ = max_bytes;
}

void FieldBlock::end() {
    for (Buffer* buffer : {&text_, &cookies_, &authority_}) buffer->clear();
    lines_.clear();
    method_ = path_ = status_ = {};
    problem_ = {};
    size_ = 0;
    has_length_ = has_sensitive_cookie_ = is_grpc_ = false;
}

FieldBlock::Span FieldBlock::keep(std::string_view text) {
    const Span span{static_cast<std::uint32_t>(text_.size()), static_cast<std::uint32_t>(text.size())};
    text_.append(text);
    return span;
}

void FieldBlock::add_line(std::string_view name, std::string_view value, Name known, bool is_sensitive) {
    if (lines_.size() > http1::HeadParser::max_fields) return;  // That is enough to be refused.
    value = without_blanks(value);
    const auto offset = static_cast<std::uint32_t>(text_.size());
    const std::size_t size = name.size() + colon.size() + value.size();
    char* at = text_.reserve(size);
    at += name.copy(at, name.size());
    at += colon.copy(at, colon.size());
    value.copy(at, value.size());
    text_.commit(size);
    lines_.push_back({offset, static_cast<std::uint32_t>(name.size()),
                      static_cast<std::uint32_t>(value.size()), known, is_sensitive});
}

void FieldBlock::add(std::string_view name, std::string_view value, bool is_sensitive) {
    size_ += name.size() + value.size() + 4;
    if (size_ > max_bytes_) return;
    if (name.starts_with(':')) {
        if (!http1::is_field_value(value)) note_bad_field();
        if (name == ":method") method_ = keep(value);
        if (name == ":path") path_ = keep(value);
        if (name == ":status") status_ = keep(value);
        if (name != ":authority" || value.empty()) return;
        authority_.append(value);
        add_line("host", value, Name::host);
    } else if (name == "cookie") {
        if (!cookies_.empty()) cookies_.append("; ");
        cookies_.append(value);
        has_sensitive_cookie_ |= is_sensitive;
    } else if (const Name known = http1::recognise(name); known == Name::host && !authority_.empty()) {
        if (!equals_ignoring_case(value, authority_.view())) problem_ = "Host differs from :authority";
    } else {
        has_length_ |= known == Name::content_length;
        is_grpc_ |= name == "content-type" && grpc::is_content_type(value);
        add_line(name, value, known, is_sensitive);
    }
}

void FieldBlock::add_cookies() {
    if (!cookies_.empty()) add_line("cookie", cookies_.view(), Name::other, has_sensitive_cookie_);
}

void FieldBlock::list_fields(std::vector<Field>& fields) const {
    fields.resize(lines_.size());
    std::ranges::transform(lines_, fields.begin(), [text = text_.view().data()](const Line& line) {
        const char* name = text + line.offset;
        return Field{{name, line.name_size},
                     {name + line.name_size + colon.size(), line.value_size},
                     line.known,
                     line.is_sensitive};
    });
}

http1::Progress FieldBlock::flaw() const {
    if (size_ > max_bytes_) return {Status::fields_too_large, 0, "the head is too large"};
    return {problem_.empty() ? Status::complete : Status::malformed, 0, problem_};
}

http1::Progress FieldBlock::read(RequestHead& head, bool has_body) {
    const bool is_connect = method() == "CONNECT";
    if (!is_connect && !view(path_).starts_with('/') && view(path_) != "*")
        problem_ = "malformed :method or :path";
    if (flaw().refused()) return flaw();

    if (is_connect) path_ = keep(authority_.view());
    add_cookies();
    if (!has_length_ && has_body) add_line("transfer-encoding", "chunked", Name::transfer_encoding);
    // Some HTTP/1 servers answer these with 411 otherwise.
    if (!has_length_ && !has_body && (method() == "POST" || method() == "PUT" || method() == "PATCH"))
        add_line("content-length", "0", Name::content_length);
    head.bytes = text_.view();
    head.method = method();
    head.target = view(path_);
    list_fields(head.fields);
    return http1::accept(head);
}

http1::Progress FieldBlock::read(ResponseHead& head, bool has_body) {
    if (flaw().refused()) return flaw();
    add_cookies();
    const Span reason = keep(reason_phrase(parse_integer<int>(view(status_)).value_or(0)));
    head.bytes = text_.view();
    head.reason = view(reason);
    list_fields(head.fields);
    const http1::Progress progress = http1::accept(view(status_), head);
    if (head.framing == Framing::until_close) head.framing = has_body ? Framing::chunked : Framing::none;
    return progress;
}

http1::Progress FieldBlock::read_trailers(std::vector<Field>& trailers) {
    if (flaw().refused()) return flaw();
    list_fields(trailers);
    return http1::accept_trailers(trailers);
}

}  // namespace evenkeel::http
