#pragma once

#include "evenkeel/base/address.h"
#include "evenkeel/base/list.h"
#include "evenkeel/event/loop.h"
#include "evenkeel/http/stream.h"
#include "evenkeel/tls/client.h"

namespace evenkeel::http {

class BackendConnection;

/// Opens a stream on a new connection. The stream lives until it is released or discarded.
BackendStream& dial(event::Loop& loop, const SocketAddress& address, std::shared_ptr<tls::Client> tls,
                    BackendEvents& events, std::size_t max_header_bytes);

/// Idle connections to one backend, on one loop.
class ConnectionPool {
public:
    ~ConnectionPool() { clear(); }

    /// Opens a stream on the connection used last, which is the least likely to be stale. Null if there is
    /// none.
    BackendStream* reuse(BackendEvents& events, std::size_t max_header_bytes);

    bool empty() const { return idle_.empty(); }
    void clear();

private:
    friend class BackendConnection;

    List<BackendConnection> idle_;
};

}  // namespace evenkeel::http
