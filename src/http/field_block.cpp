#include "evenkeel/http/field_block.h"

#include <algorithm>
#include <utility>

#include "evenkeel/base/text.h"
#include "evenkeel/http/grpc.h"
#include "http1/body.h"
#include "http1_writer.h"

namespace evenkeel::http {
namespace {

using http1::Status;

/// As in HTTP/1, so that a field can be written there with one copy.
constexpr std::string_view colon = ": ";
constexpr std::string_view bad_bytes = "a field has bytes that HTTP does not allow";

constexpr unsigned method_bit = 1;
constexpr unsigned scheme_bit = 2;
constexpr unsigned authority_bit = 4;
constexpr unsigned path_bit = 8;
constexpr unsigned status_bit = 16;

unsigned bit_of(std::string_view pseudo_field) {
    if (pseudo_field == ":method") return method_bit;
    if (pseudo_field == ":scheme") return scheme_bit;
    if (pseudo_field == ":authority") return authority_bit;
    if (pseudo_field == ":path") return path_bit;
    return pseudo_field == ":status" ? status_bit : 0;
}

bool is_scheme(std::string_view text) {
    const auto is_letter = [](char c) { return to_lower(c) != to_upper(c); };
    return is_letter(text.front()) && std::ranges::all_of(text, [&](char c) {
               return is_letter(c) || is_digit(c) || c == '+' || c == '-' || c == '.';
           });
}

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
    violation_ = problem_ = {};
    content_length_.reset();
    size_ = pseudo_fields_ = 0;
    has_regular_field_ = has_host_ = has_sensitive_cookie_ = is_grpc_ = false;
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
    if (name.starts_with(':')) return add_pseudo_field(name, value);
    has_regular_field_ = true;
    if (!http1::is_lower_case_token(name)) {
        if (name != to_lower(name)) violation_ = "a field's name has a capital letter";
        problem_ = bad_bytes;
    } else if (name == "cookie") {
        if (!cookies_.empty()) cookies_.append("; ");
        cookies_.append(value);
        has_sensitive_cookie_ |= is_sensitive;
    } else if (const Name known = http1::recognise(name); known != Name::other) {
        add_known(name, value, known, is_sensitive);
    } else {
        is_grpc_ |= name == "content-type" && grpc::is_content_type(value);
        add_line(name, value, known, is_sensitive);
    }
}

void FieldBlock::add_pseudo_field(std::string_view name, std::string_view value) {
    const unsigned bit = bit_of(name);
    if (bit == 0 || (pseudo_fields_ & bit) != 0 || value.empty() || has_regular_field_) {
        violation_ = "a pseudo-field is unknown, repeated, empty or late";
        return;
    }
    pseudo_fields_ |= bit;
    if (bit == method_bit) method_ = keep(value);
    if (bit == path_bit) path_ = keep(value);
    if (bit == status_bit) status_ = keep(value);
    if (bit == scheme_bit && !is_scheme(value)) violation_ = "malformed :scheme";
    if (bit != authority_bit) return;
    has_host_ = true;
    if (value != without_blanks(value)) violation_ = "malformed :authority";
    authority_.append(value);
    add_line("host", value, Name::host);
}

void FieldBlock::add_known(std::string_view name, std::string_view value, Name known, bool is_sensitive) {
    switch (known) {
        case Name::connection:
        case Name::keep_alive:
        case Name::proxy_connection:
        case Name::transfer_encoding:
        case Name::upgrade: violation_ = "a field belongs to HTTP/1 connections"; break;
        case Name::te:
            if (!equals_ignoring_case(value, "trailers")) violation_ = "TE is not \"trailers\"";
            break;
        case Name::content_length:
            if (std::exchange(content_length_, parse_integer<std::uint64_t>(value)) || !content_length_)
                violation_ = "Content-Length is malformed or repeated";
            break;
        case Name::host:
            has_host_ |= !without_blanks(value).empty();
            if (authority_.empty()) break;
            if (!equals_ignoring_case(value, authority_.view())) problem_ = "Host differs from :authority";
            return;
        default: break;
    }
    add_line(name, value, known, is_sensitive);
}

std::string_view FieldBlock::violation(Kind kind) const {
    // Of a head that is too large, we have seen only the start.
    if (!violation_.empty() || size_ > max_bytes_) return violation_;
    constexpr std::string_view wrong_set = "a pseudo-field is missing or out of place";
    switch (kind) {
        case Kind::request:
            if (method() == "CONNECT") return pseudo_fields_ == (method_bit | authority_bit) ? "" : wrong_set;
            return (pseudo_fields_ & ~authority_bit) == (method_bit | scheme_bit | path_bit) && has_host_
                       ? ""
                       : wrong_set;
        case Kind::response:
            if (pseudo_fields_ != status_bit) return wrong_set;
            return view(status_) == "101" ? "a switch of protocols" : "";
        case Kind::trailers: break;
    }
    return pseudo_fields_ == 0 ? "" : wrong_set;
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
    if (!http1::is_field_value(text_.view()) || !http1::is_field_value(cookies_.view()))
        return {Status::malformed, 0, bad_bytes};
    return {problem_.empty() ? Status::complete : Status::malformed, 0, problem_};
}

http1::Progress FieldBlock::read(RequestHead& head, bool has_body) {
    const bool is_connect = method() == "CONNECT";
    if (!is_connect && !view(path_).starts_with('/') && view(path_) != "*")
        problem_ = "malformed :method or :path";
    if (flaw().refused()) return flaw();

    if (is_connect) path_ = keep(authority_.view());
    add_cookies();
    if (!content_length_ && has_body) add_line("transfer-encoding", "chunked", Name::transfer_encoding);
    // Some HTTP/1 servers answer these with 411 otherwise.
    if (!content_length_ && !has_body && (method() == "POST" || method() == "PUT" || method() == "PATCH"))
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
