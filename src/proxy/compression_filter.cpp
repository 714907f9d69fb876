#include "compression_filter.h"

#include <algorithm>

#include "evenkeel/compress/negotiation.h"
#include "evenkeel/route/request.h"

namespace evenkeel::proxy {
namespace {

using http::Field;
using Then = compress::Encoder::Then;

/// Our own responses are compressed in one go, so a large one is not.
constexpr std::size_t largest_compressed_reply = 128 << 10;

/// gzip takes half the time for a whole body. So one up to this size is gathered, for as long as it keeps
/// coming.
constexpr std::uint64_t largest_gathered_body = 512 << 10;

Field* find(std::vector<Field>& fields, std::string_view name) {
    const auto found = std::ranges::find_if(
        fields, [&](const Field& field) { return equals_ignoring_case(field.name, name); });
    return found == fields.end() ? nullptr : &*found;
}

bool describes_plain_bytes(const Field& field) {
    return std::ranges::any_of(std::array{"Content-Length", "Content-Encoding", "Accept-Ranges",
                                          "Content-MD5", "Digest", "Content-Digest", "Repr-Digest"},
                               [&](std::string_view name) { return equals_ignoring_case(field.name, name); });
}

}  // namespace

CompressionFilter::CompressionFilter(Shared<config::Compression> settings, const http::RequestHead& request,
                                     compress::Scheduler& scheduler, FilterEvents* events)
    : settings_(std::move(settings)),
      scheduler_(scheduler),
      events_(events),
      is_head_(request.method == "HEAD"),
      is_connect_(request.method == "CONNECT"),
      if_none_match_(route::field_of(request, "If-None-Match")) {
    const std::optional<config::Encoding> chosen = compress::choose(request.fields, settings_->encodings);
    is_accepted_ = chosen.has_value();
    encoding_ = chosen.value_or(encoding_);
}

CompressionFilter::~CompressionFilter() {
    give_back_encoder();
}

void CompressionFilter::give_back_encoder() {
    if (encoder_) scheduler_.take_back(encoding_, std::move(encoder_));
}

/// Whether to compress. A response that another client could get compressed is given Vary.
bool CompressionFilter::negotiate(int status, std::string_view content_type,
                                  std::optional<std::uint64_t> length, std::vector<Field>& fields) {
    if (http::opens_tunnel(status, is_connect_) || status == 204 || status == 205 ||
        compress::must_stay_as_it_is(fields))
        return false;
    // A 304 need not tell the type, and neither it nor a range tells the size of the whole.
    const bool is_whole = status != 304 && status != 206 && find(fields, "Content-Range") == nullptr;
    if (!compress::covers_type(*settings_, content_type) && (status != 304 || !content_type.empty()))
        return false;
    if (is_whole && length &&
        *length < static_cast<std::uint64_t>(std::max<std::int64_t>(settings_->min_bytes, 1)))
        return false;
    if (!compress::lists(fields, "Vary", "Accept-Encoding") && !compress::lists(fields, "Vary", "*"))
        fields.push_back({"Vary", "Accept-Encoding"});
    // It must carry the tag of the copy that the client has.
    if (const Field* etag = status == 304 ? find(fields, "ETag") : nullptr;
        etag != nullptr && if_none_match_.find("W/" + std::string(etag->value)) != std::string::npos)
        weaken_etag(fields);
    return is_whole && is_accepted_;
}

void CompressionFilter::describe_encoded(std::vector<Field>& fields) {
    std::erase_if(fields, describes_plain_bytes);
    weaken_etag(fields);
    fields.push_back({"Content-Encoding", compress::name_of(encoding_)});
}

/// A weak tag still validates at the backend, but cannot join a range of its bytes to ours.
void CompressionFilter::weaken_etag(std::vector<Field>& fields) {
    if (Field* etag = find(fields, "ETag"); etag != nullptr && !etag->value.starts_with("W/"))
        etag->value = etag_ = "W/" + std::string(etag->value);
}

void CompressionFilter::send_head(http::ResponseHead& head, const upstream::Backend& source) {
    const Field* type = find(head.fields, "Content-Type");
    const Field* length = find(head.fields, "Content-Length");
    const bool is_wanted = negotiate(
        head.status, type != nullptr ? type->value : "",
        length != nullptr ? parse_integer<std::uint64_t>(length->value) : std::nullopt, head.fields);
    if (is_wanted && !is_head_ && http::has_body(head)) encoder_ = scheduler_.lend(encoding_);
    if (encoder_ || (is_wanted && is_head_)) describe_encoded(head.fields);
    if (encoder_) {
        if (encoding_ == config::Encoding::gzip && head.framing == http::Framing::length &&
            head.content_length <= largest_gathered_body)
            gathered_ = 0;
        head.framing = http::Framing::chunked;
        // Ahead of the connection's write, which then takes head and body at once.
        scheduler_.give_turn(*this);
    }
    ResponseFilter::send_head(head, source);
}

void CompressionFilter::send_body(std::string_view data) {
    if (!encoder_) {
        ResponseFilter::send_body(data);
        return;
    }
    backlog_.append(data);
    scheduler_.give_turn(*this);
}

void CompressionFilter::send_end(http::Trailers trailers) {
    if (!encoder_) {
        ResponseFilter::send_end(trailers);
        return;
    }
    http::RequestHead kept;
    std::ranges::remove_copy_if(trailers, std::back_inserter(kept.fields), describes_plain_bytes);
    trailers_.emplace(kept);
    scheduler_.give_turn(*this);
}

std::size_t CompressionFilter::compress_slice() {
    constexpr std::size_t slice_bytes = compress::Scheduler::slice_bytes;
    if (backlog_.empty() && !has_ended()) return 0;
    if (gathered_ && !has_ended() && std::exchange(gathered_, backlog_.size()) != backlog_.size()) {
        scheduler_.give_turn(*this);
        return slice_bytes;  // So that the loop turns, and reads more.
    }
    const bool is_whole = std::exchange(gathered_, std::nullopt).has_value() && has_ended();
    const std::string_view slice = backlog_.view().substr(0, is_whole ? backlog_.size() : slice_bytes);
    const std::size_t size = slice.size();
    const bool is_last = size == backlog_.size();
    const Then at_last = has_ended() ? Then::finish : Then::flush;
    encoder_->write(slice, is_last ? at_last : Then::more, output_);
    backlog_.consume(size);
    if (!output_.empty()) ResponseFilter::send_body(output_.view());
    output_.clear();
    if (!is_last) {
        scheduler_.give_turn(*this);
        return size;
    }
    if (trailers_) {
        give_back_encoder();
        ResponseFilter::send_end(trailers_->get().fields);
    }
    events_->on_filter_caught_up();
    return size;
}

void CompressionFilter::edit_reply(http::Reply& reply) {
    if (reply.body.size() > largest_compressed_reply) return;
    reply_fields_.assign(reply.fields.begin(), reply.fields.end());
    if (negotiate(reply.status, reply.content_type, reply.body.size(), reply_fields_))
        encoder_ = scheduler_.lend(encoding_);
    if (encoder_) {
        encoder_->write(reply.body, Then::finish, output_);
        give_back_encoder();
        describe_encoded(reply_fields_);
        reply.body = output_.view();
    }
    reply.fields = reply_fields_;
}

}  // namespace evenkeel::proxy
