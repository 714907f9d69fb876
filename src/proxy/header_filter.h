#pragma once

#include "field_edits.h"
#include "response_filter.h"

namespace evenkeel::proxy {

/// Applies a route's `response_headers` to the backend's response, and to the route's `redirect` or
/// `respond`. Our own errors stay as they are.
class HeaderFilter final : public ResponseFilter {
public:
    explicit HeaderFilter(FieldEdits edits) : edits_(std::move(edits)) {}

    void send_head(http::ResponseHead& head, const upstream::Backend& source) override;
    void edit_reply(http::Reply& reply) override;

private:
    FieldEdits edits_;
    std::vector<http::Field> reply_fields_;
};

}  // namespace evenkeel::proxy
