#include "evenkeel/net/datagram.h"

#include <netinet/in.h>
#include <sys/socket.h>

#include <array>
#include <cerrno>
#include <cstring>

namespace evenkeel::net {
namespace {

constexpr int share_of_a_turn = 32;

thread_local std::array<char, 65536> scratch;

struct alignas(cmsghdr) Control {
    std::array<char, CMSG_SPACE(sizeof(in6_pktinfo))> bytes{};
};

template <typename Address>
IpAddress ip_of(const Address& address) {
    return IpAddress::of_bytes({reinterpret_cast<const char*>(&address), sizeof address});
}

IpAddress destination_of(const msghdr& message) {
    const cmsghdr* header = CMSG_FIRSTHDR(&message);
    if (header == nullptr) return {};
    if (header->cmsg_level == IPPROTO_IP)
        return ip_of(reinterpret_cast<const in_pktinfo*>(CMSG_DATA(header))->ipi_spec_dst);
    return ip_of(reinterpret_cast<const in6_pktinfo*>(CMSG_DATA(header))->ipi6_addr);
}

template <typename Info>
void attach(msghdr& message, int level, int type, const Info& info) {
    cmsghdr* header = CMSG_FIRSTHDR(&message);
    header->cmsg_level = level;
    header->cmsg_type = type;
    header->cmsg_len = CMSG_LEN(sizeof info);
    std::memcpy(CMSG_DATA(header), &info, sizeof info);
    message.msg_controllen = CMSG_SPACE(sizeof info);
}

/// These lose one datagram, and say nothing of the backend.
bool is_passing(int error) {
    return error == EAGAIN || error == EINTR || error == ENOBUFS || error == EMSGSIZE;
}

}  // namespace

DatagramReceiver::DatagramReceiver(event::Loop& loop, SharedSocket socket, OnDatagram on_datagram)
    : Watcher(loop), socket_(std::move(socket)), on_datagram_(std::move(on_datagram)) {
    watch(socket_->fd.get(), event::Interest::read);
}

void DatagramReceiver::on_ready(bool /*readable*/, bool /*writable*/) {
    for (int count = 0; count < share_of_a_turn; ++count) {
        sockaddr_in6 sender{};
        Control control;
        iovec data{scratch.data(), scratch.size()};
        msghdr message{&sender, sizeof sender, &data, 1, &control, sizeof control, 0};
        const ssize_t size = ::recvmsg(socket_->fd.get(), &message, 0);
        if (size < 0) return;
        // The port lies at the same place in both families.
        const DatagramPath path{IpAddress::of(reinterpret_cast<const sockaddr&>(sender)),
                                destination_of(message), ntohs(sender.sin6_port), sender.sin6_scope_id};
        on_datagram_(path, {scratch.data(), static_cast<std::size_t>(size)});
    }
}

void send_back(const ListenSocket& socket, const DatagramPath& path, std::string_view data) {
    // Linux takes IPv4 addresses and options on a dual-stack socket too.
    const SocketAddress client(path.client, path.client_port);
    sockaddr_in6 receiver{};
    std::memcpy(&receiver, client.get(), client.size());
    receiver.sin6_scope_id = path.scope;
    Control control;
    iovec piece{const_cast<char*>(data.data()), data.size()};
    msghdr message{&receiver, client.size(), &piece, 1, &control, sizeof control, 0};
    if (path.client.is_v4()) {
        in_pktinfo info{};
        std::memcpy(&info.ipi_spec_dst, &path.local.bytes()[12], sizeof info.ipi_spec_dst);
        attach(message, IPPROTO_IP, IP_PKTINFO, info);
    } else {
        in6_pktinfo info{};
        std::memcpy(&info.ipi6_addr, path.local.bytes().data(), sizeof info.ipi6_addr);
        attach(message, IPPROTO_IPV6, IPV6_PKTINFO, info);
    }
    ::sendmsg(socket.fd.get(), &message, 0);
}

void DatagramLink::connect(const SocketAddress& address) {
    close();
    socket_.reset(::socket(address.family(), SOCK_DGRAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0));
    if (!socket_ || ::connect(socket_.get(), address.get(), address.size()) != 0) {
        note_error(errno == EAGAIN ? EADDRNOTAVAIL : errno);  // For UDP, EAGAIN means no free port.
        return;
    }
    watch(socket_.get(), event::Interest::read);
}

void DatagramLink::send(std::string_view data) {
    if (error_ == 0 && ::send(socket_.get(), data.data(), data.size(), 0) < 0 && !is_passing(errno))
        note_error(errno);
}

void DatagramLink::close() {
    unwatch();
    socket_.reset();
    error_ = 0;
}

void DatagramLink::on_ready(bool /*readable*/, bool /*writable*/) {
    const ssize_t size = ::recv(socket_.get(), scratch.data(), scratch.size(), 0);
    if (size >= 0) {
        handler_.on_datagram({scratch.data(), static_cast<std::size_t>(size)});
    } else if (!is_passing(errno)) {
        note_error(errno);
    }
}

void DatagramLink::note_error(int error) {
    error_ = error;
    loop().defer(*this);
}

void DatagramLink::run_task() {
    const Fault fault{error_};
    if (fault.error == 0) return;
    close();
    handler_.on_error(fault);
}

}  // namespace evenkeel::net
