#include "evenkeel/http/field_block.h"

#include <algorithm>
#include <limits>

#include "evenkeel/base/hash.h"
#include "evenkeel/base/text.h"
#include "evenkeel/http/grpc.h"
#include "http1/body.h"
#include "http1_writer.h"

namespace evenkeel::http {
namespace {

using http1::Status;

/// The block has a limit of its own.
constexpr std::size_t unlimited = std::numeric_limits<std::uint32_t>::max();
constexpr std::size_t largest_kept_buffer = 4096;

template <typename... Parts>
void append(std::string& text, const Parts&... parts) {
    (text.append(parts), ...);
}

}  // namespace

void FieldBlock::begin(std::size_t max_bytes) {
    if (size_ > largest_kept_buffer) {
        for (std::string* text : {&path_, &cookies_, &lines_, &text_}) std::string().swap(*text);
    }
    for (std::string* text : {&method_, &path_, &authority_, &status_, &cookies_, &lines_, &text_})
        text->clear();
    sensitive_.clear();
    problem_ = {};
    size_ = 0;
    max_bytes_ = max_bytes;
    has_length_ = is_grpc_ = false;
}

void FieldBlock::add(std::string_view name, std::string_view value) {
    size_ += name.size() + value.size() + 4;
    if (size_ > max_bytes_) return;
    const bool is_pseudo = name.starts_with(':');
    if (!http1::is_token(name.substr(is_pseudo ? 1 : 0)) || !http1::is_field_value(value)) {
        problem_ = "a field has bytes that HTTP does not allow";
    } else if (is_pseudo) {
        if (name == ":method") method_ = value;
        if (name == ":path") path_ = value;
        if (name == ":authority") authority_ = value;
        if (name == ":status") status_ = value;
    } else if (name == "cookie") {
        append(cookies_, cookies_.empty() ? "" : "; ", value);
    } else if (name == "host" && !authority_.empty()) {
        if (!equals_ignoring_case(value, authority_)) problem_ = "Host differs from :authority";
    } else {
        has_length_ |= name == "content-length";
        is_grpc_ |= name == "content-type" && grpc::is_content_type(value);
        append(lines_, name, ": ", value, "\r\n");
    }
}

void FieldBlock::note_sensitive(std::string_view name) {
    if (sensitive_.size() >= http1::HeadParser::max_fields) return;
    const std::uint64_t hash = stable_hash(name);
    const auto place = std::ranges::lower_bound(sensitive_, hash);
    if (place == sensitive_.end() || *place != hash) sensitive_.insert(place, hash);
}

void FieldBlock::mark_sensitive(std::vector<Field>& fields) const {
    if (sensitive_.empty()) return;
    for (Field& field : fields)
        field.is_sensitive = std::ranges::binary_search(sensitive_, stable_hash(field.name));
}

http1::Progress FieldBlock::flaw() const {
    if (size_ > max_bytes_) return {Status::fields_too_large, 0, "the head is too large"};
    return {problem_.empty() ? Status::complete : Status::malformed, 0, problem_};
}

http1::Progress FieldBlock::read(RequestHead& head, bool has_body) {
    const bool is_connect = method_ == "CONNECT";
    if (!http1::is_token(method_) || !(is_connect || path_.starts_with('/') || path_ == "*"))
        problem_ = "malformed :method or :path";
    if (flaw().refused()) return flaw();

    append(text_, method_, " ", is_connect ? authority_ : path_, " HTTP/1.1\r\n");
    if (!authority_.empty()) append(text_, "host: ", authority_, "\r\n");
    text_ += lines_;
    if (!cookies_.empty()) append(text_, "cookie: ", cookies_, "\r\n");
    if (!has_length_ && has_body) text_ += "transfer-encoding: chunked\r\n";
    // Some HTTP/1 servers answer these with 411 otherwise.
    if (!has_length_ && !has_body && (method_ == "POST" || method_ == "PUT" || method_ == "PATCH"))
        text_ += "content-length: 0\r\n";
    text_ += "\r\n";
    const http1::Progress progress = http1::HeadParser().parse(text_, unlimited, head);
    if (!progress.refused()) mark_sensitive(head.fields);
    return progress;
}

http1::Progress FieldBlock::read(ResponseHead& head, bool has_body) {
    if (flaw().refused()) return flaw();
    append(text_, "HTTP/1.1 ", status_, " ", reason_phrase(parse_integer<int>(status_).value_or(0)), "\r\n",
           lines_);
    if (!cookies_.empty()) append(text_, "cookie: ", cookies_, "\r\n");
    text_ += "\r\n";
    const http1::Progress progress = http1::HeadParser().parse(text_, unlimited, head);
    if (!progress.refused()) mark_sensitive(head.fields);
    if (head.framing == Framing::until_close) head.framing = has_body ? Framing::chunked : Framing::none;
    return progress;
}

http1::Progress FieldBlock::read_trailers(std::vector<Field>& trailers) {
    if (flaw().refused()) return flaw();
    append(text_, "0\r\n", lines_, "\r\n");
    http1::BodyParser parser;
    parser.start(Framing::chunked, 0);
    trailers.clear();
    for (std::string_view rest = text_;;) {
        const http1::BodyParser::Step step = parser.parse(rest, unlimited, trailers);
        if (step.status != Status::incomplete || step.consumed == 0) return step;
        rest.remove_prefix(step.consumed);
    }
}

}  // namespace evenkeel::http
