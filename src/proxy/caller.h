#pragma once

#include <list>
#include <memory>

#include "frontend.h"

namespace evenkeel::proxy {

/// Backend connections that may serve one client connection only: those that began with its PROXY header,
/// and those that have carried NTLM or Negotiate, which authenticate a connection and not a request.
class PrivateConnections {
public:
    http::ConnectionPool& to(const std::shared_ptr<upstream::Member>& member) {
        std::erase_if(entries_, [&](const Entry& entry) {
            return entry.pool.empty() || entry.identity != entry.member->identity() ||
                   entry.member->is_retired();
        });
        for (Entry& entry : entries_) {
            if (entry.member == member) return entry.pool;
        }
        return entries_.emplace_back(member).pool;
    }

    std::shared_ptr<upstream::Member> authenticated;

private:
    struct Entry {
        explicit Entry(std::shared_ptr<upstream::Member> to)
            : member(std::move(to)), identity(member->identity()) {}

        std::shared_ptr<upstream::Member> member;
        std::uint32_t identity;
        http::ConnectionPool pool;
    };

    std::list<Entry> entries_;
};

/// What the requests of one client connection have in common.
struct Caller {
    Frontend& frontend;
    IpAddress address;
    std::unique_ptr<PrivateConnections> private_connections = nullptr;
};

}  // namespace evenkeel::proxy
