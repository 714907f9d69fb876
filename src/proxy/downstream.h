#pragma once

#include <algorithm>
#include <list>
#include <memory>

#include "frontend.h"

namespace evenkeel::proxy {

/// Backend connections that may serve one client connection only: those that began with its PROXY header,
/// and those that have carried NTLM or Negotiate, which authenticate a connection and not a request.
class PrivateConnections {
public:
    http::ConnectionPool& to(const std::shared_ptr<upstream::Member>& member, const std::string& server_name,
                             bool is_authenticated) {
        drop_unusable();
        auto entry = std::ranges::find_if(entries_, [&](const Entry& each) {
            return each.member == member && each.server_name == server_name;
        });
        if (entry == entries_.end()) {
            if (entries_.size() == most_entries) entries_.pop_front();
            entry = entries_.emplace(entries_.end(), member, server_name);
        }
        entry->is_authenticated |= is_authenticated;
        return entry->pool;
    }

    /// The backend of that upstream to which the client has an authenticated connection, if it may stay
    /// there.
    std::shared_ptr<upstream::Member> logged_in_to(const upstream::Pool& pool) {
        drop_unusable();
        const auto is_login = [&](const Entry& entry) {
            return entry.is_authenticated && entry.member->backend->upstream == pool.settings().name;
        };
        std::erase_if(entries_,
                      [&](const Entry& entry) { return is_login(entry) && !pool.may_keep(*entry.member); });
        const auto found = std::ranges::find_if(entries_, is_login);
        return found == entries_.end() ? nullptr : found->member;
    }

private:
    static constexpr std::size_t most_entries = 256;

    struct Entry {
        Entry(std::shared_ptr<upstream::Member> to, std::string name)
            : member(std::move(to)), server_name(std::move(name)), generation(member->generation()) {}

        std::shared_ptr<upstream::Member> member;
        std::string server_name;
        std::uint32_t generation;
        http::ConnectionPool pool;
        bool is_authenticated = false;
    };

    void drop_unusable() {
        std::erase_if(entries_, [](const Entry& entry) {
            return entry.pool.empty() || entry.generation != entry.member->generation() ||
                   entry.member->is_retired();
        });
    }

    std::list<Entry> entries_;
};

/// What the requests of one client connection have in common.
struct Downstream {
    Frontend& frontend;
    IpAddress address;
    std::unique_ptr<PrivateConnections> private_connections = nullptr;
};

}  // namespace evenkeel::proxy
