#include "evenkeel/net/datagram.h"

#include <netinet/in.h>
#include <sys/socket.h>

#include <algorithm>
#include <array>
#include <cerrno>
#include <cstring>
#include <memory>

namespace evenkeel::net {
namespace {

constexpr std::size_t batch_size = 32;
constexpr std::size_t largest_datagram = 65536;

/// Only the pages that datagrams reach take memory.
char* scratch(std::size_t index) {
    thread_local const auto all = std::make_unique_for_overwrite<char[]>(batch_size * largest_datagram);
    return all.get() + index * largest_datagram;
}

struct alignas(cmsghdr) Control {
    std::array<char, CMSG_SPACE(sizeof(in6_pktinfo))> bytes;
};

/// The arguments of `recvmmsg` or `sendmmsg`.
struct Batch {
    msghdr& prepare(std::size_t index, char* data, std::size_t size) {
        pieces[index] = {data, size};
        return messages[index].msg_hdr = {&peers[index],
                                          sizeof peers[index],
                                          &pieces[index],
                                          1,
                                          &controls[index],
                                          sizeof controls[index],
                                          0};
    }

    std::array<mmsghdr, batch_size> messages;
    std::array<sockaddr_in6, batch_size> peers;
    std::array<iovec, batch_size> pieces;
    std::array<Control, batch_size> controls;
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

void address_to(msghdr& message, const DatagramPath& path) {
    // Linux takes IPv4 addresses and options on a dual-stack socket too.
    const SocketAddress client(path.client, path.client_port);
    sockaddr_in6& receiver = *static_cast<sockaddr_in6*>(message.msg_name) = {};
    std::memcpy(&receiver, client.get(), client.size());
    receiver.sin6_scope_id = path.scope;
    message.msg_namelen = client.size();
    *static_cast<Control*>(message.msg_control) = {};
    if (path.local.is_unspecified()) {
        message.msg_controllen = 0;
    } else if (path.client.is_v4()) {
        in_pktinfo info{};
        std::memcpy(&info.ipi_spec_dst, &path.local.bytes()[12], sizeof info.ipi_spec_dst);
        attach(message, IPPROTO_IP, IP_PKTINFO, info);
    } else {
        in6_pktinfo info{};
        std::memcpy(&info.ipi6_addr, path.local.bytes().data(), sizeof info.ipi6_addr);
        attach(message, IPPROTO_IPV6, IPV6_PKTINFO, info);
    }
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
    Batch batch;
    for (std::size_t i = 0; i < batch_size; ++i) batch.prepare(i, scratch(i), largest_datagram);
    const int count = ::recvmmsg(socket_->fd.get(), batch.messages.data(), batch_size, 0, nullptr);
    for (int i = 0; i < count; ++i) {
        const sockaddr_in6& sender = batch.peers[i];
        // The port lies at the same place in both families.
        const DatagramPath path{IpAddress::of(reinterpret_cast<const sockaddr&>(sender)),
                                destination_of(batch.messages[i].msg_hdr), ntohs(sender.sin6_port),
                                sender.sin6_family == AF_INET6 ? sender.sin6_scope_id : 0};
        on_datagram_(path, {scratch(i), batch.messages[i].msg_len});
    }
}

void DatagramSender::send(const SharedSocket& socket, const DatagramPath& path, std::string_view data) {
    if (replies_.size() == batch_size || bytes_.size() > largest_datagram) run_task();
    if (!socket_) socket_ = socket;
    replies_.push_back({path, data.size()});
    bytes_.append(data);
    loop_.defer(*this);
}

void DatagramSender::run_task() {
    Batch batch;
    char* data = const_cast<char*>(bytes_.view().data());
    for (std::size_t i = 0; i < replies_.size(); data += replies_[i++].size)
        address_to(batch.prepare(i, data, replies_[i].size), replies_[i].path);
    // The call stops at a datagram that fails, which is then skipped.
    for (std::size_t done = 0; done < replies_.size();)
        done += std::max(::sendmmsg(socket_->fd.get(), &batch.messages[done],
                                    static_cast<unsigned>(replies_.size() - done), 0),
                         1);
    replies_.clear();
    bytes_.clear();
    socket_.reset();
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
    const ssize_t size = ::recv(socket_.get(), scratch(0), largest_datagram, 0);
    if (size >= 0) {
        handler_.on_datagram({scratch(0), static_cast<std::size_t>(size)});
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
