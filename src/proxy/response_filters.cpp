#include "response_filters.h"

#include "compression_filter.h"
#include "header_filter.h"

namespace evenkeel::proxy {

void ResponseFilters::add_filters(const Scope& scope) {
    const config::Route* route = scope.request.route;
    if (!scope.request.request_id.empty() || (route != nullptr && !route->response_headers.empty()))
        add(*owned_.emplace_back(std::make_unique<HeaderFilter>(scope.request)));
    if ((scope.listener.error_pages || (route != nullptr && route->error_pages)) && !sink_.stream->is_grpc())
        pages_ = ErrorPages::of(scope.listener, scope.request);
    const Shared<config::Compression>& compression =
        route != nullptr && route->compress ? route->compress : scope.listener.compress;
    if (compression && compression->enabled && !sink_.stream->is_grpc())
        add(*owned_.emplace_back(std::make_unique<CompressionFilter>(compression, scope.request.head,
                                                                     scope.scheduler, scope.events)));
}

void ResponseFilters::reply_with_page(http::Reply reply) const {
    if (pages_) pages_->apply(reply);
    send_reply(reply);
}

void ResponseFilters::send_reply(http::Reply reply) const {
    for (ResponseFilter* filter = first_; filter != nullptr; filter = filter->next_)
        filter->edit_reply(reply);
    sink_.stream->reply(reply);
}

void ResponseFilters::add(ResponseFilter& filter) {
    filter.next_ = &sink_;
    (last_ == nullptr ? first_ : last_->next_) = &filter;
    last_ = &filter;
}

bool ResponseFilters::any_filter(bool (ResponseFilter::*holds)() const) const {
    for (const ResponseFilter* filter = first_; filter != nullptr; filter = filter->next_) {
        if ((filter->*holds)()) return true;
    }
    return false;
}

net::Connection* ResponseFilters::splice_target() const {
    return any_filter(&ResponseFilter::needs_body) ? nullptr : sink_.stream->bare_output();
}

}  // namespace evenkeel::proxy
