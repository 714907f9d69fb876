#pragma once

#include <memory>
#include <vector>

#include "evenkeel/access/entry.h"
#include "evenkeel/base/address.h"
#include "evenkeel/config/listener.h"
#include "response_filter.h"

namespace evenkeel::proxy {

/// The way from a backend's response, or one of our own, to the client. `begin` is the one place that chooses
/// filters from the config. A response that has no filter goes straight to the client's stream.
class ResponseFilters {
public:
    /// What filters are chosen by.
    struct Scope {
        const config::Listener& listener;
        const config::Route* route;  ///< Null if the request has none.
        const http::RequestHead& request;
        const IpAddress& client;
    };

    void begin(http::ClientStream& stream, const Scope& scope) {
        sink_.stream = &stream;
        if (scope.route != nullptr) add_filters_of_route(scope);
    }
    /// Adds a filter after all others. It must last until `end`.
    void add(ResponseFilter& filter);
    void end() {
        first_ = last_ = nullptr;
        owned_.clear();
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
    /// Ends the stream with a response of our own.
    void reply(http::Reply reply) const;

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

    void add_filters_of_route(const Scope& scope);

    ResponseFilter* first_ = nullptr;
    ResponseFilter* last_ = nullptr;
    Sink sink_;
    std::vector<std::unique_ptr<ResponseFilter>> owned_;
    http::ResponseHead edited_head_;  ///< A member, so that its memory is reused.
};

}  // namespace evenkeel::proxy
