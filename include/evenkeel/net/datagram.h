#pragma once

#include <functional>
#include <string_view>
#include <vector>

#include "evenkeel/base/buffer.h"
#include "evenkeel/event/watcher.h"
#include "evenkeel/net/fault.h"
#include "evenkeel/net/listen_socket.h"

namespace evenkeel::net {

/// Who sent a datagram to a listener, and to which of its addresses.
struct DatagramPath {
    IpAddress client;
    IpAddress local;
    std::uint16_t client_port = 0;
    std::uint32_t scope = 0;  ///< The interface of a link-local client.

    auto operator<=>(const DatagramPath&) const = default;
};

/// Receives on a UDP listener.
class DatagramReceiver final : event::Watcher {
public:
    using OnDatagram = std::function<void(const DatagramPath&, std::string_view data)>;

    DatagramReceiver(event::Loop& loop, SharedSocket socket, OnDatagram on_datagram);
    ~DatagramReceiver() { unwatch(); }

private:
    void on_ready(bool readable, bool writable) override;

    SharedSocket socket_;
    OnDatagram on_datagram_;
};

/// Sends a listener's replies together, at the end of the turn. Each comes from the address that its client
/// sent to. What the kernel has no room for is lost.
class DatagramSender final : event::Task {
public:
    explicit DatagramSender(event::Loop& loop) : loop_(loop) {}

    void send(const SharedSocket& socket, const DatagramPath& path, std::string_view data);

private:
    struct Reply {
        DatagramPath path;
        std::size_t size;
    };

    void run_task() override;

    event::Loop& loop_;
    SharedSocket socket_;  ///< While there are replies.
    std::vector<Reply> replies_;
    Buffer bytes_;
};

/// A UDP socket to one backend. Its handler may `close` it, but must leave destruction to `Loop::dispose`.
class DatagramLink final : event::Watcher, event::Task {
public:
    class Handler {
    public:
        virtual void on_datagram(std::string_view data) = 0;
        /// It has been closed. A refusal is the backend's "port unreachable".
        virtual void on_error(const Fault& fault) = 0;

    protected:
        ~Handler() = default;
    };

    DatagramLink(event::Loop& loop, Handler& handler) : Watcher(loop), handler_(handler) {}
    ~DatagramLink() { close(); }

    /// Replaces any earlier backend.
    void connect(const SocketAddress& address);
    void send(std::string_view data);
    void close();

private:
    void on_ready(bool readable, bool writable) override;
    void run_task() override;
    void note_error(int error);

    Handler& handler_;
    Fd socket_;
    int error_ = 0;
};

}  // namespace evenkeel::net
