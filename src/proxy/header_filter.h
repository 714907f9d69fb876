#pragma once

#include "field_edits.h"
#include "response_filter.h"

namespace evenkeel::proxy {

/// Applies the request's ID and a route's `response_headers` to the backend's response, and to the route's
/// `redirect` or `respond`. Our own errors get only the request's ID.
class HeaderFilter final : public ResponseFilter {
public:
    explicit HeaderFilter(const route::Variables& request);

    void send_head(http::ResponseHead& head, const upstream::Backend& source) override;
    void edit_reply(http::Reply& reply) override;

private:
    FieldEdits edits_{FieldEdits::Of::response};
    std::string request_id_;
    std::vector<http::Field> reply_fields_;
};

}  // namespace evenkeel::proxy
