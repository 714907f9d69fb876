#include "evenkeel/net/tcp.h"

#include <linux/sockios.h>
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <sys/ioctl.h>
#include <sys/socket.h>

namespace evenkeel::net {
namespace {

constexpr int keepalive_probes = 3;

void set_option(const Fd& socket, int level, int option, int value) {
    ::setsockopt(socket.get(), level, option, &value, sizeof value);
}

int get_option(const Fd& socket, int level, int option) {
    int value = 0;
    socklen_t size = sizeof value;
    ::getsockopt(socket.get(), level, option, &value, &size);
    return value;
}

}  // namespace

void set_keepalive(const Fd& socket, Duration idle) {
    if (idle > 0s) {
        const auto seconds = static_cast<int>(std::chrono::ceil<std::chrono::seconds>(idle).count());
        set_option(socket, IPPROTO_TCP, TCP_KEEPIDLE, seconds);
        set_option(socket, IPPROTO_TCP, TCP_KEEPINTVL, (seconds + keepalive_probes - 1) / keepalive_probes);
        set_option(socket, IPPROTO_TCP, TCP_KEEPCNT, keepalive_probes);
    }
    set_option(socket, SOL_SOCKET, SO_KEEPALIVE, idle > 0s ? 1 : 0);
}

std::size_t unacknowledged_bytes(const Fd& socket) {
    int count = 0;
    if (::ioctl(socket.get(), SIOCOUTQ, &count) != 0 || count <= 0) return 0;
    return get_option(socket, SOL_SOCKET, SO_DOMAIN) == AF_UNIX ? 0 : static_cast<std::size_t>(count);
}

bool has_peer_vanished(const Fd& socket) {
    tcp_info info{};
    socklen_t size = sizeof info;
    if (::getsockopt(socket.get(), IPPROTO_TCP, TCP_INFO, &info, &size) != 0) return false;
    const std::chrono::milliseconds since_ack(info.tcpi_last_ack_recv);
    const std::chrono::milliseconds since_send(info.tcpi_last_data_sent);
    // Retries back off, so a long silence alone proves nothing: the latest must have had time to be answered.
    const Duration to_answer = 100ms + 2 * std::chrono::microseconds(info.tcpi_rtt);
    const bool ignores_data =
        info.tcpi_retransmits > 0 && since_send > to_answer && since_ack > since_send + to_answer;
    const bool ignores_probes = info.tcpi_probes > 1;
    return (ignores_data || ignores_probes) && get_option(socket, SOL_SOCKET, SO_KEEPALIVE) != 0 &&
           since_ack >= 2 * std::chrono::seconds(get_option(socket, IPPROTO_TCP, TCP_KEEPIDLE));
}

void limit_unsent_bytes(const Fd& socket) {
    set_option(socket, IPPROTO_TCP, TCP_NOTSENT_LOWAT, 256 << 10);
}

}  // namespace evenkeel::net
