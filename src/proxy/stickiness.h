#pragma once

#include <optional>
#include <string>

#include "response_filter.h"
#include "split.h"

namespace evenkeel::proxy {

/// Reads a request's sticky cookies, and gives its response those that keep the client where it has gone.
class Stickiness final : public ResponseFilter {
public:
    /// Returns the identity of the backend that the client is tied to.
    std::optional<std::uint64_t> read(const http::RequestHead& head, const Split::Choice& choice,
                                      bool is_secure);

    void send_head(http::ResponseHead& head, const upstream::Backend& source) override;

private:
    route::StickyCookie cookie_for(const upstream::Backend& backend) const;
    std::string set_cookie_value(std::string_view name, const route::StickyCookie& cookie) const;

    const upstream::Pool* pool_ = nullptr;  ///< The request's selector keeps it alive.
    route::StickyCookie own_;
    std::optional<std::uint64_t> identity_;
    /// Where the cookie of a split is not this upstream's own, and must change.
    std::string split_cookie_name_;
    route::StickyCookie split_cookie_;
    bool is_in_split_ = false;
    bool must_come_first_ = false;
    bool is_secure_ = false;
};

}  // namespace evenkeel::proxy
