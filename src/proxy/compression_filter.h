#pragma once

#include <optional>

#include "evenkeel/compress/scheduler.h"
#include "owned_request.h"
#include "response_filter.h"

namespace evenkeel::proxy {

/// Compresses a response that suits the settings, and makes its head say so. The body waits for the
/// scheduler, and is flushed whenever none of it is left, so that nothing is held back for more to come.
class CompressionFilter final : public ResponseFilter, compress::Scheduler::Job {
public:
    /// Without `events`, it can only edit a reply.
    CompressionFilter(Shared<config::Compression> settings, const http::RequestHead& request,
                      compress::Scheduler& scheduler, FilterEvents* events);
    ~CompressionFilter() override;

    void send_head(http::ResponseHead& head, const upstream::Backend& source) override;
    void send_body(std::string_view data) override;
    void send_end(http::Trailers trailers) override;
    void edit_reply(http::Reply& reply) override;
    bool needs_body() const override { return encoder_ != nullptr; }
    bool is_behind() const override { return encoder_ && (has_ended() || (!backlog_.empty() && !gathered_)); }

private:
    bool negotiate(int status, std::string_view content_type, std::optional<std::uint64_t> length,
                   std::vector<http::Field>& fields);
    void describe_encoded(std::vector<http::Field>& fields);
    void weaken_etag(std::vector<http::Field>& fields);
    std::size_t compress_slice() override;
    void give_back_encoder();
    bool has_ended() const { return trailers_.has_value(); }

    Shared<config::Compression> settings_;
    compress::Scheduler& scheduler_;
    FilterEvents* events_;
    config::Encoding encoding_{};
    bool is_accepted_ = false;
    bool is_head_ = false;
    bool is_connect_ = false;
    std::string if_none_match_;
    std::string etag_;
    std::unique_ptr<compress::Encoder> encoder_;  ///< While the body is being compressed.
    Buffer backlog_;
    /// Set while the body is let in whole: the size of the backlog at its last turn.
    std::optional<std::size_t> gathered_;
    Buffer output_;
    std::optional<OwnedHead> trailers_;  ///< Once the body has ended.
    std::vector<http::Field> reply_fields_;
};

}  // namespace evenkeel::proxy
