#pragma once

#include <optional>
#include <string>

#include "field_edits.h"
#include "split.h"

namespace evenkeel::proxy {

/// Reads a request's sticky cookies, and gives its response those that keep the client where it has gone.
class Stickiness {
public:
    /// Returns the identity of the backend that the client is tied to.
    std::optional<std::uint64_t> read(const http::RequestHead& head, const Split::Choice& side,
                                      bool is_secure);

    void write(const upstream::Pool& pool, const upstream::Backend& backend, FieldEdits& response) const;

private:
    void set(std::string_view name, const route::StickyCookie& cookie, FieldEdits& response) const;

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
