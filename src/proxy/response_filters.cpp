#include "response_filters.h"

#include "header_filter.h"

namespace evenkeel::proxy {

void ResponseFilters::add_filters_of_route(const Scope& scope) {
    if (const config::HeaderEdits& edits = scope.route->response_headers; !edits.empty())
        add(*owned_.emplace_back(
            std::make_unique<HeaderFilter>(FieldEdits(edits, scope.request, scope.client))));
}

void ResponseFilters::reply(http::Reply reply) const {
    for (ResponseFilter* filter = first_; filter != nullptr; filter = filter->next_)
        filter->edit_reply(reply);
    sink_.stream->reply(reply);
}

void ResponseFilters::add(ResponseFilter& filter) {
    filter.next_ = &sink_;
    (last_ == nullptr ? first_ : last_->next_) = &filter;
    last_ = &filter;
}

net::Connection* ResponseFilters::splice_target() const {
    for (const ResponseFilter* filter = first_; filter != nullptr; filter = filter->next_) {
        if (filter->needs_body()) return nullptr;
    }
    return sink_.stream->bare_output();
}

}  // namespace evenkeel::proxy
