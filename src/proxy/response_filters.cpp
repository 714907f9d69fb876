#include "response_filters.h"

#include "header_filter.h"

namespace evenkeel::proxy {

void ResponseFilters::add_filters_of(const config::Route& route, const http::RequestHead& request,
                                     const IpAddress& client) {
    if (!route.response_headers.empty())
        add(*owned_.emplace_back(
            std::make_unique<HeaderFilter>(FieldEdits(route.response_headers, request, client))));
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
