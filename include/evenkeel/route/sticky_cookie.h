#pragma once

#include <array>
#include <cstdint>
#include <optional>
#include <span>
#include <string>
#include <string_view>

#include "http1/head.h"

namespace evenkeel::route {

/// The value of a `sticky_cookie`: entries in hexadecimal, joined by dots. Most often it is one entry that
/// names just a backend. Upstreams that share the cookie, and the sides of a split, put their own tag in
/// front.
class StickyCookie {
public:
    static constexpr std::size_t most_entries = 16;

    struct Entry {
        std::optional<std::uint32_t> upstream;
        std::optional<std::uint64_t> backend;

        bool operator==(const Entry&) const = default;
    };

    /// The same on every node.
    static std::uint32_t tag_of(std::string_view upstream);

    StickyCookie() = default;
    /// Of all cookies of that name, since one that was set for another path may come first.
    StickyCookie(const http1::RequestHead& head, std::string_view name);

    std::span<const Entry> entries() const { return std::span(entries_).first(size_); }

    /// Both drop the last entry if the cookie is full.
    void push_front(const Entry& entry);
    void push_back(const Entry& entry);

    std::string value() const;

private:
    std::array<Entry, most_entries> entries_;
    std::size_t size_ = 0;
};

}  // namespace evenkeel::route
