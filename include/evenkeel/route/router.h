#pragma once

#include <cstddef>
#include <optional>
#include <span>
#include <string>
#include <unordered_map>
#include <vector>

#include "evenkeel/config/route.h"
#include "http1/field.h"

/// What a listener's rules make of a request, without I/O. `Router` takes the host, method, target and
/// fields, and gives the first route that matches. `RateTable` then counts the client against its limits.
/// request.h and sticky_cookie.h read the client's address and cookies out of a head, variables.h fills in
/// placeholders, and rewrite.h changes the target.
namespace evenkeel::route {

/// What routes look at. A TCP connection has only a client, and a host: its server name.
struct Request {
    std::string_view host;  ///< With or without a port.
    std::string_view method = {};
    std::string_view target = {};
    std::span<const http1::Field> fields = {};
    const IpAddress* client = nullptr;
};

/// Finds the first route that matches, without looking at those for other hosts. All threads share it.
class Router {
public:
    explicit Router(std::vector<config::Route> routes);

    std::optional<std::size_t> find(const Request& request) const;
    /// With `path`, as it stands, in place of the request's normalised path.
    std::optional<std::size_t> find(const Request& request, std::string_view path) const;
    const config::Route& operator[](std::size_t index) const { return routes_[index]; }

    /// A condition, beside the host, that a request does not meet.
    struct Mismatch {
        std::string_view key;        ///< As in the config. Empty if all are met.
        std::string_view name = {};  ///< Of the header or parameter.
    };
    Mismatch mismatch(std::size_t index, const Request& request, std::string_view path) const;

    /// By a login, by addresses, or by refusing everyone.
    bool has_protected_routes() const { return has_protected_routes_; }

private:
    struct Hash : std::hash<std::string_view> {
        // NOLINTNEXTLINE(readability-identifier-naming): the standard library looks for it.
        using is_transparent = void;
    };

    std::vector<config::Route> routes_;
    /// A wildcard is kept under its suffix, which begins with a dot, and "*" under the empty one.
    std::unordered_map<std::string, std::vector<std::size_t>, Hash, std::equal_to<>> by_host_;
    std::vector<std::size_t> for_any_host_;
    bool has_wildcards_ = false;
    bool needs_path_ = false;
    bool has_protected_routes_ = false;
};

}  // namespace evenkeel::route
