#pragma once

#include <span>
#include <string>
#include <vector>

#include "evenkeel/base/address.h"
#include "evenkeel/base/buffer.h"
#include "evenkeel/http/stream.h"
#include "field_edits.h"
#include "route_match.h"

namespace evenkeel::proxy {

/// Our copy of a request, as backends are to see it, kept so that it can be sent to more than one.
class ForwardedRequest {
public:
    /// A larger body is not kept once some of the request has been sent.
    static constexpr std::size_t largest_replayed_body = 65536;

    /// Copies `head` and sets the forwarding fields.
    void assign(const http::RequestHead& head, const IpAddress& peer, std::span<const Cidr> trusted_proxies,
                bool is_secure);
    /// After `assign`.
    void follow(const RouteMatch& match);
    void clear();

    void add_body(std::string_view data);
    /// Returns the trailers without the fields that a client may not send.
    http::Trailers add_end(http::Trailers trailers);

    /// Gives up the body, and with it the chance to send the request again.
    void forget_body();

    /// `host` must last until `send_to`.
    void set_host(std::string_view host) { head_.fields[host_index_].value = host; }
    void drop_upgrade() { head_.upgrade = {}; }
    /// Sends all that there is so far.
    void send_to(http::BackendStream& backend);

    const http::RequestHead& head() const { return head_; }
    std::size_t body_size() const { return body_.size(); }
    bool is_whole() const { return is_whole_; }
    bool fits_replay_buffer() const {
        return head_.content_length <= largest_replayed_body && body_.size() <= largest_replayed_body;
    }
    bool is_idempotent() const;
    bool has_routes_host() const { return has_routes_host_; }
    bool authenticates_connection() const { return authenticates_connection_; }

private:
    http::RequestHead head_;
    Buffer head_bytes_;
    Buffer forwarded_for_;
    Buffer body_;
    Buffer trailer_bytes_;
    std::vector<http::Field> trailers_;
    std::vector<http::Field> allowed_trailers_;
    FieldEdits edits_{FieldEdits::Of::request};
    std::string new_target_;
    std::size_t host_index_ = 0;
    bool has_ended_ = false;
    bool is_whole_ = true;
    bool has_edits_ = false;
    bool has_routes_host_ = false;
    bool authenticates_connection_ = false;
};

}  // namespace evenkeel::proxy
