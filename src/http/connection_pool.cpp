#include "evenkeel/http/connection_pool.h"

#include "backend_connection.h"

namespace evenkeel::http {

BackendStream& dial(event::Loop& loop, const SocketAddress& address, std::shared_ptr<tls::Client> tls,
                    BackendEvents& events, std::size_t max_header_bytes) {
    return (new BackendConnection(loop, address, std::move(tls)))->open_stream(events, max_header_bytes);
}

BackendStream* ConnectionPool::reuse(BackendEvents& events, std::size_t max_header_bytes) {
    return idle_.empty() ? nullptr : &idle_.back().open_stream(events, max_header_bytes);
}

void ConnectionPool::clear() {
    while (!idle_.empty()) idle_.back().discard();
}

}  // namespace evenkeel::http
