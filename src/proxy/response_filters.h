#pragma once

#include <memory>
#include <vector>

#include "error_pages.h"
#include "evenkeel/access/entry.h"
#include "evenkeel/compress/scheduler.h"
#include "response_filter.h"

namespace evenkeel::proxy {

/// The way from a backend's response, or one of our own, to the client. `begin` is the one place that chooses
/// filters from the config. A response that has no filter goes straight to the client's stream.
class ResponseFilters {
public:
    /// What filters are chosen by.
    struct Scope {
        const config::Listener& listener;
        const route::Variables& request;
        compress::Scheduler& scheduler;
        FilterEvents* events = nullptr;  ///< Null if there is only a reply to send.
    };

    /// With no filters.
    void begin(http::ClientStream& stream) { sink_.stream = &stream; }
    void begin(http::ClientStream& stream, const Scope& scope) {
        begin(stream);
        if (scope.request.route != nullptr || scope.listener.request_id || scope.listener.error_pages ||
            scope.listener.compress)
            add_filters(scope);
    }
    /// Adds a filter after all others. It must last until `end`.
    void add(ResponseFilter& filter);
    void end() {
        first_ = last_ = nullptr;
        owned_.clear();
        pages_.reset();
    }

    void send_head(const http::ResponseHead& head, const upstream::Backend& source) {
        if (first_ == nullptr) {
            sink_.stream->send_head(head);
        } else {
            edited_head_ = head;
            first_->send_head(edited_head_, source);
        }
    }
    void send_body(std::string_view data) {
        first_ == nullptr ? sink_.send_body(data) : first_->send_body(data);
    }
    void send_end(http::Trailers trailers) {
        first_ == nullptr ? sink_.send_end(trailers) : first_->send_end(trailers);
    }
    /// Whether a filter holds some of the response. The scope's `events` are told when it no longer does.
    bool is_behind() const { return first_ != nullptr && any_filter(&ResponseFilter::is_behind); }

    /// Ends the stream with a response of our own. If that is an error, a page may take its place.
    void reply(const http::Reply& reply) const {
        reply.proxy_error.empty() ? send_reply(reply) : reply_with_page(reply);
    }
    /// The same, and a page may take the place of any response.
    void reply_with_page(http::Reply reply) const;
    /// Whether a backend's response of that status is to go to `reply_with_page`.
    bool intercepts(int status) const { return pages_ && pages_->intercepts(status); }

    /// The connection that the body may be spliced to, or null.
    net::Connection* splice_target() const;
    void note_spliced(std::size_t count) const { sink_.count(count); }

private:
    /// The last stage, which counts the bytes as the client gets them.
    struct Sink final : ResponseFilter {
        void send_head(http::ResponseHead& head, const upstream::Backend& /*source*/) override {
            stream->send_head(head);
        }
        void send_body(std::string_view data) override {
            stream->send_body(data);
            count(data.size());
        }
        void send_end(http::Trailers trailers) override { stream->send_end(trailers); }

        void count(std::size_t bytes) const {
            if (access::Entry* entry = stream->accounting.entry) entry->bytes_out += bytes;
        }

        http::ClientStream* stream = nullptr;
    };

    void add_filters(const Scope& scope);
    bool any_filter(bool (ResponseFilter::*holds)() const) const;
    void send_reply(http::Reply reply) const;

    ResponseFilter* first_ = nullptr;
    ResponseFilter* last_ = nullptr;
    Sink sink_;
    std::vector<std::unique_ptr<ResponseFilter>> owned_;
    std::unique_ptr<ErrorPages> pages_;
    http::ResponseHead edited_head_;  ///< A member, so that its memory is reused.
};

}  // namespace evenkeel::proxy
