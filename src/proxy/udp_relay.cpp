#include "udp_relay.h"

#include <algorithm>

#include "evenkeel/upstream/lease.h"

namespace evenkeel::proxy {
namespace {

constexpr Duration wait_for_last_replies = 2s;
/// A larger datagram is not kept for a second backend.
constexpr std::size_t largest_resent = 4096;

}  // namespace

class UdpRelay::Flow final : public Client, net::DatagramLink::Handler, upstream::Lease::Holder {
public:
    Flow(UdpRelay& relay, const net::DatagramPath& path)
        : relay_(relay),
          socket_(relay.socket_.lock()),
          path_(path),
          link_(loop(), *this),
          lease_(loop(), selector_, *this),
          timer_(loop(), event::Callback::to<&Flow::disconnect>(this)),
          log_entry_(frontend().worker().log_buffer().begin(path.client)) {
        if (log_entry_) log_entry_->protocol = "UDP";
    }

    void forward(std::string_view data) {
        note_activity();
        if (log_entry_) log_entry_->bytes_in += data.size();
        const bool may_stay = lease_.member() && &selector_.pool() == frontend().target().pool.get() &&
                              selector_.pool().may_keep(*lease_.member());
        if (!may_stay) {
            lease_.end();
            begin_selection(selector_, frontend().target().pool, path_.client);
            if (!move_on()) return;
        }
        // Only a lone datagram is known to be the one that a refusal is about.
        unanswered_ =
            !may_stay && data.size() <= largest_resent ? std::optional<std::string>(data) : std::nullopt;
        link_.send(data);
    }

    void drain() override {
        is_draining_ = true;
        timer_.expire_at(last_active_ + std::min(wait_for_last_replies, frontend().settings().idle_timeout));
    }

    void disconnect() override {
        frontend().record(std::move(log_entry_));
        link_.close();
        lease_.end();
        selector_.end();
        timer_.cancel();
        relay_.flows_.erase(path_);
        frontend().remove_client(*this);
    }

private:
    /// False if that was the end of the flow.
    bool move_on() {
        if (!selector_.select(lease_)) {
            if (log_entry_) log_entry_->note_error("destination_unavailable");
            disconnect();
            return false;
        }
        note_attempt(log_entry_.get(), lease_);
        if (log_entry_) log_entry_->note_outcome("connected");
        link_.connect(lease_.member()->backend->address);
        lease_.succeed_unless_it_soon_fails();
        return true;
    }

    void on_datagram(std::string_view data) override {
        unanswered_.reset();
        lease_.succeed();
        relay_.sender_.send(socket_, path_, data);
        frontend().connection_stats().bytes.sent.add(data.size());
        if (log_entry_) log_entry_->bytes_out += data.size();
        if (!is_draining_) note_activity();
    }

    void on_error(const net::Fault& fault) override {
        lease_.fail_to_connect(fault);
        const std::string_view error =
            fault.is_local_shortage() ? "proxy_internal_error" : "connection_refused";
        if (log_entry_) log_entry_->note_outcome(error);
        if (!unanswered_ || !selector_.pool().settings().retry.on.connect) {
            if (log_entry_) log_entry_->note_error(error);
            disconnect();
        } else if (move_on()) {
            link_.send(unanswered_.value_or(""));
        }
    }

    void on_revoked() override { disconnect(); }

    void note_activity() {
        loop().coalescer().note_wait(loop().running_time() - last_active_);
        last_active_ = loop().running_time();
        timer_.expire_in(frontend().settings().idle_timeout);
        frontend().add_client(*this);  // Which keeps the list in order of last use.
        frontend().worker().note_work();
    }

    Frontend& frontend() const { return relay_.frontend_; }
    event::Loop& loop() const { return frontend().worker().loop(); }

    UdpRelay& relay_;
    net::SharedSocket socket_;
    net::DatagramPath path_;
    net::DatagramLink link_;
    upstream::Selector selector_;
    upstream::Lease lease_;
    event::Timer timer_;
    std::unique_ptr<access::Entry> log_entry_;
    std::optional<std::string> unanswered_;
    Duration last_active_{};
    bool is_draining_ = false;
};

UdpRelay::UdpRelay(Frontend& frontend, net::SharedSocket socket)
    : frontend_(frontend),
      socket_(socket),
      sender_(frontend.worker().loop()),
      receiver_(std::make_unique<net::DatagramReceiver>(
          frontend.worker().loop(), std::move(socket),
          [this](const net::DatagramPath& path, std::string_view data) { on_datagram(path, data); })) {}

void UdpRelay::stop_receiving() {
    receiver_.reset();
}

void UdpRelay::on_datagram(const net::DatagramPath& path, std::string_view data) {
    frontend_.connection_stats().bytes.received.add(data.size());
    if (frontend_.worker().is_rejecting() || !frontend_.admits(frontend_.settings(), path.client)) return;
    auto found = flows_.find(path);
    if (found == flows_.end()) {
        if (!make_room()) return;
        frontend_.connection_stats().opened.add();
        found = flows_.emplace(path, new Flow(*this, path)).first;
    }
    found->second->forward(data);
}

/// UDP has no close, so the least recently used flow is evicted. Flows take at most half of
/// `max_connections`, so that a flood of datagrams cannot shut out other listeners.
bool UdpRelay::make_room() {
    net::ConnectionLimit& limit = frontend_.worker().limit();
    const auto most =
        static_cast<std::size_t>(std::min(frontend_.settings().max_flows, std::max(limit.limit() / 2, 1)));
    while (flows_.size() >= most) frontend_.disconnect_oldest();
    if (limit.acquire()) return true;
    if (flows_.empty()) return false;
    frontend_.disconnect_oldest();
    return limit.acquire();
}

}  // namespace evenkeel::proxy
