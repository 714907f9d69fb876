#include "header_filter.h"

#include <algorithm>

namespace evenkeel::proxy {

void HeaderFilter::send_head(http::ResponseHead& head, const upstream::Backend& source) {
    edits_.apply(head.fields);
    ResponseFilter::send_head(head, source);
}

void HeaderFilter::reply(const http::Reply& reply) {
    if (!reply.proxy_error.empty()) {
        ResponseFilter::reply(reply);
        return;
    }
    std::vector<http::Field> fields(reply.fields.begin(), reply.fields.end());
    edits_.apply(fields);
    http::Reply edited = reply;
    const auto type = std::ranges::find_if(
        fields, [](const http::Field& field) { return equals_ignoring_case(field.name, "Content-Type"); });
    if (type != fields.end()) {
        edited.content_type = type->value;
        fields.erase(type);
    }
    edited.fields = fields;
    ResponseFilter::reply(edited);
}

}  // namespace evenkeel::proxy
