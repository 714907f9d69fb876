#include "header_filter.h"

#include <algorithm>

#include "evenkeel/base/text.h"
#include "evenkeel/route/request_id.h"

namespace evenkeel::proxy {

HeaderFilter::HeaderFilter(const route::Variables& request) : request_id_(request.request_id) {
    if (request.route != nullptr) edits_.follow(request.route->response_headers, request);
    if (!request_id_.empty()) edits_.set(std::array{http::Field{route::request_id_field, request_id_}});
}

void HeaderFilter::send_head(http::ResponseHead& head, const upstream::Backend& source) {
    edits_.apply(head.fields);
    ResponseFilter::send_head(head, source);
}

void HeaderFilter::edit_reply(http::Reply& reply) {
    reply_fields_.assign(reply.fields.begin(), reply.fields.end());
    if (reply.proxy_error.empty()) {
        edits_.apply(reply_fields_);
    } else if (!request_id_.empty()) {
        reply_fields_.push_back({route::request_id_field, request_id_});
    }
    const auto type = std::ranges::find_if(reply_fields_, [](const http::Field& field) {
        return equals_ignoring_case(field.name, "Content-Type");
    });
    if (type != reply_fields_.end()) {
        reply.content_type = type->value;
        reply_fields_.erase(type);
    }
    reply.fields = reply_fields_;
}

}  // namespace evenkeel::proxy
