#include "evenkeel/net/datagram.h"
#include "search.h"
#include "types.h"

namespace evenkeel::probe {
namespace {

using Result = Outcome::Result;

/// Passes on a reply that has `expect`. Without `expect`, it passes unless the port is unreachable.
class UdpProbe final : public Probe, net::DatagramLink::Handler {
public:
    UdpProbe(event::Loop& loop, const Target& target, OnOutcome on_outcome)
        : Probe(loop, target, std::move(on_outcome)),
          search_(check().only_step().bytes_to_expect()),
          link_(loop, *this) {
        link_.connect(target.address);
        link_.send(check().only_step().bytes_to_send());
    }

private:
    void on_datagram(std::string_view data) override {
        link_.close();
        search_.feed(data);
        if (!search_.is_found()) conclude(Result::failed, search_.describe_miss());
        conclude(Result::passed, check().only_step().bytes_to_expect().empty()
                                     ? "got a reply"
                                     : "got " + search_.describe_wanted());
    }

    void on_error(const net::Fault& fault) override {
        if (fault.error == ECONNREFUSED)
            conclude(Result::failed, "connection refused: the port is unreachable");
        fail(fault);
    }

    void on_deadline() override {
        link_.close();
        if (search_.is_found()) conclude(Result::passed, "no reply, but no refusal either");
        time_out("a reply");
    }

    Search search_;
    net::DatagramLink link_;
};

}  // namespace

std::unique_ptr<Probe> start_udp(event::Loop& loop, const Target& target, Probe::OnOutcome on_outcome) {
    return std::make_unique<UdpProbe>(loop, target, std::move(on_outcome));
}

}  // namespace evenkeel::probe
