#include "header_filter.h"

#include <algorithm>

namespace evenkeel::proxy {

void HeaderFilter::send_head(http::ResponseHead& head, const upstream::Backend& source) {
    edits_.apply(head.fields);
    ResponseFilter::send_head(head, source);
}

void HeaderFilter::edit_reply(http::Reply& reply) {
    if (!reply.proxy_error.empty()) return;
    reply_fields_.assign(reply.fields.begin(), reply.fields.end());
    edits_.apply(reply_fields_);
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
