#pragma once

#include <map>
#include <memory>

#include "evenkeel/net/datagram.h"
#include "frontend.h"

namespace evenkeel::proxy {

/// A UDP listener's flows. A flow is one client address and port, and stays with one backend.
class UdpRelay : NonMovable {
public:
    UdpRelay(Frontend& frontend, net::SharedSocket socket);

    /// Flows can still pass replies on.
    void stop_receiving();

private:
    class Flow;

    void on_datagram(const net::DatagramPath& path, std::string_view data);
    bool make_room();

    Frontend& frontend_;
    std::weak_ptr<const net::ListenSocket> socket_;  ///< The receiver and the flows keep it open.
    net::DatagramSender sender_;
    std::unique_ptr<net::DatagramReceiver> receiver_;
    std::map<net::DatagramPath, Flow*> flows_;
};

}  // namespace evenkeel::proxy
