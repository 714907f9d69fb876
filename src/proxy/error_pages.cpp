#include "error_pages.h"

#include <algorithm>

#include "evenkeel/route/request.h"

namespace evenkeel::proxy {
namespace {

bool has_placeholders(const Shared<config::ErrorPages>& pages) {
    return pages &&
           std::ranges::any_of(*pages, [](const auto& entry) { return entry.second.file.has_placeholders; });
}

/// Others, such as Retry-After, WWW-Authenticate and those of CORS, hold for the page too.
bool describes_old_body(const http::Field& field) {
    const auto is = [&](std::string_view name) { return equals_ignoring_case(field.name, name); };
    return (starts_with_ignoring_case(field.name, "Content-") && !is("Content-Range")) ||
           std::ranges::any_of(std::array{"Date", "ETag", "Last-Modified", "Accept-Ranges", "Digest",
                                          "Repr-Digest", "Trailer"},
                               is);
}

}  // namespace

std::unique_ptr<ErrorPages> ErrorPages::of(const config::Listener& listener,
                                           const route::Variables& request) {
    const config::Route* route = request.route;
    if (starts_with_ignoring_case(route::field_of(request.head, "Content-Type"), "application/grpc"))
        return nullptr;
    auto pages = std::make_unique<ErrorPages>();
    pages->of_listener_ = listener.error_pages;
    pages->intercepts_ = listener.intercept_errors.value_or(false);
    if (route != nullptr) {
        pages->of_route_ = route->error_pages;
        pages->intercepts_ = route->intercept_errors.value_or(pages->intercepts_);
    }
    if (has_placeholders(pages->of_route_) || has_placeholders(pages->of_listener_))
        pages->request_.emplace(request, request.head);
    return pages;
}

const config::ErrorPage* ErrorPages::find(int status) const {
    if (status < 400) return nullptr;
    for (const Shared<config::ErrorPages>* pages : {&of_route_, &of_listener_}) {
        if (!*pages) continue;
        for (const std::string& key : {std::to_string(status), std::to_string(status / 100) + "xx"}) {
            if (const auto found = (*pages)->find(key); found != (*pages)->end()) return &found->second;
        }
    }
    return nullptr;
}

void ErrorPages::apply(http::Reply& reply) {
    const config::ErrorPage* page = find(reply.status);
    if (page == nullptr) return;
    if (page->file.has_placeholders && request_) body_ = route::expand(page->file, request_->get());
    std::ranges::remove_copy_if(reply.fields, std::back_inserter(fields_), describes_old_body);
    reply.status = page->status.value_or(reply.status);
    reply.body = page->file.has_placeholders ? body_ : *page->file.contents;
    reply.content_type = page->file.content_type;
    reply.fields = fields_;
}

}  // namespace evenkeel::proxy
