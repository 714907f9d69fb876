#pragma once

#include <cstddef>
#include <cstdint>
#include <string_view>

#include "evenkeel/base/address.h"
#include "evenkeel/base/buffer.h"
#include "evenkeel/base/fd.h"
#include "evenkeel/event/watcher.h"
#include "evenkeel/net/fault.h"
#include "evenkeel/net/pipe.h"
#include "evenkeel/net/proxy_protocol.h"
#include "evenkeel/net/tcp.h"
#include "evenkeel/stats/counters.h"
#include "evenkeel/tls/session.h"

/// Sockets, on one loop each. An `Acceptor` takes clients from a shared `ListenSocket`, and each becomes a
/// `Connection`, as does each connection to a backend. Input goes from the kernel through TLS to the
/// connection's handler, or through a `Pipe` straight to another connection. Output collects in a buffer
/// until the end of the turn. UDP uses `DatagramReceiver` and `DatagramLink` instead.
namespace evenkeel::net {

struct ByteCounters {
    stats::Counter received;
    stats::Counter sent;
};

/// A client's connection, on its way from one owner to the next.
struct Transport {
    Fd socket;
    ByteCounters* counters = nullptr;
    std::unique_ptr<tls::Session> tls = nullptr;   ///< Past its handshake.
    std::unique_ptr<Endpoints> claimed = nullptr;  ///< By a PROXY header.
    std::string unread = {};
};

/// How long a backend may stall while it still has to read what a client sent before a reset.
inline constexpr Duration stall_limit_after_reset = 5s;
/// The kernel has no event for "all output is acknowledged", so we poll.
inline constexpr Duration delivery_check_period = 20ms;

/// How to reach a backend.
struct Destination {
    const SocketAddress& address;
    std::shared_ptr<tls::Client> tls = nullptr;
    std::string preamble = {};       ///< Sent before all else, TLS included.
    Duration keepalive = {};         ///< As for `set_keepalive`.
    std::string_view protocol = {};  ///< To offer by ALPN, in place of the TLS target's.
};

/// A stream socket with buffering, back-pressure and optionally TLS, on one loop.
///
/// Output is gathered and written once, at the end of the turn. The handler is only ever called from the
/// loop, never from within a call to the connection. It may `close` from any callback, but must leave
/// destruction to `Loop::dispose`.
class Connection final : event::Task, event::Watcher {
public:
    /// Up to `limit` bytes of the coming input are for `sink`, just as they are.
    struct SpliceTarget {
        Connection* sink = nullptr;
        std::uint64_t limit = 0;
    };

    class Handler {
    public:
        /// Returns how much it used. The rest is offered again with more input, or after `resume`.
        virtual std::size_t on_data(std::string_view input) = 0;
        virtual void on_eof() = 0;
        /// The connection has been closed.
        virtual void on_error(const Fault& fault) = 0;
        /// With TLS, after the handshake.
        virtual void on_connected() {}
        /// The kernel has taken all output.
        virtual void on_drained() {}
        /// The kernel has left some output waiting.
        virtual void on_blocked() {}
        /// While a client is paused, more input has come, or its end, or an error.
        virtual void on_input_held() {}

        /// Asked while input comes in bulk, which can then be spliced past `on_data`.
        virtual SpliceTarget splice_target() { return {}; }
        virtual void on_spliced(std::size_t /*count*/) {}

    protected:
        ~Handler() = default;
    };

    Connection(event::Loop& loop, Handler& handler) : Watcher(loop), handler_(handler) {}
    ~Connection() { close(); }

    /// Serves a client. Its reset is reported at once, even while paused.
    void adopt(Transport transport);
    /// A reset is then reported only after all that the client sent before it.
    void deliver_input_before_errors() { delivers_all_ = true; }
    /// Gives up a client's socket and TLS session to another owner. The next owner begins with `unread`.
    Transport detach(std::string_view unread);

    /// Begins a client's handshake with the bytes that it has sent. `on_connected` follows.
    void accept_tls(std::shared_ptr<const tls::ServerContext> context, std::string_view received);
    const tls::Session* tls() const { return tls_.get(); }

    void speak_for(const Endpoints& endpoints) { claimed_ = std::make_unique<Endpoints>(endpoints); }
    /// A client's two addresses, even after its reset. `peer` stands in if the kernel no longer knows.
    Endpoints endpoints(const IpAddress& peer) const;

    /// Dials a backend; output waits until it answers. Its reset is reported only after all that it sent
    /// before, which may be the response that explains it.
    void connect(const Destination& destination);

    Buffer& output() {
        loop().defer(*this);
        return output_;
    }

    /// Whether the writer should wait for `on_drained` before it adds more.
    bool is_congested() const {
        return is_blocked_ || !has_connected_ || pipe_ || error_ != 0 || output_.size() >= congested_bytes;
    }
    /// It takes no more output, though input may be left.
    bool has_failed() const { return error_ != 0; }
    bool is_blocked() const { return is_blocked_ || output_waits_for_input(); }
    bool has_output() const { return pipe_ || !output_.empty() || (tls_ && !tls_->wire().empty()); }

    /// For how long the peer has taken nothing. A slow reader empties the kernel's buffer for long
    /// before that makes the socket writable, so this asks the kernel too.
    Duration output_stall() const;

    void pause() { is_paused_ = true; }
    void resume();
    bool is_paused() const { return is_paused_; }

    /// Sends FIN after the output.
    void end_output();
    /// Likewise, but with TLS's closing alert only if `source` had one, or has no TLS.
    void end_output_like(const Connection& source);

    /// Writes now, and not at the end of the turn.
    void send_what_fits();

    /// Drops whatever output the kernel has not taken.
    void close();
    /// Closes with a reset, so that the peer cannot mistake it for a clean end.
    void abort();

    /// Whether the peer has sent its FIN, even while that waits behind a pause. It costs a system call.
    bool has_hung_up() const;
    bool has_unread_input() const;
    std::size_t unacknowledged_bytes() const { return net::unacknowledged_bytes(socket_); }
    /// Whether the peer has yet to get some of the output, and has not been stalling for `stall_limit`. A
    /// close now would put the rest at risk of a reset.
    bool is_still_delivering(Duration stall_limit) const;
    /// Whether the last read left bytes in the kernel. It asks only after a large one.
    bool has_read_only_part() const;

    bool is_open() const { return is_open_; }
    bool has_connected() const { return has_connected_; }
    bool is_shaking_hands() const { return !is_dialling_ && !has_connected_; }
    /// After `on_eof`: whether TLS ended without its closing alert, so that the input may have been cut.
    bool may_be_cut() const { return tls_ && tls_->state() != tls::Session::State::peer_closed; }
    /// How many of the handler's bytes, without any preamble, may have reached the peer.
    std::uint64_t bytes_sent() const {
        return bytes_sent_ - std::min<std::uint64_t>(bytes_sent_, preamble_size_);
    }

    void limit_unsent_bytes() const { net::limit_unsent_bytes(socket_); }

    /// Fails this thread's connections whose peers have vanished with output outstanding. Call it every few
    /// seconds, and again soon for as long as it returns true: each call checks only some.
    static bool check_deliveries();

    using Watcher::loop;

private:
    static constexpr std::size_t congested_bytes = 65536;

    void on_ready(bool readable, bool writable) override;
    void run_task() override;
    void wait_for_backlog(const SocketAddress& address);
    void finish_dialling();
    void become_connected();
    void read();
    void decrypt(std::string_view received);
    void note_end_of_tls();
    bool splice();
    void end_input(int error);
    void offer_input();
    void report_end_of_input();
    void flush();
    void encrypt();
    void send(Buffer& bytes);
    void count_sent(ssize_t result);
    void stop_checking_delivery();
    bool must_read() const;
    bool output_waits_for_input() const {
        return tls_ && (!output_.empty() || must_send_fin_) && tls_->must_read_first();
    }
    bool has_input_to_deliver() const;
    bool has_ended_cleanly() const;
    void drop_output();
    void note_error(int error);
    void fail();
    int take_socket_error() const;
    void update_interest();

    static constexpr std::uint32_t nowhere = UINT32_MAX;

    /// In the list that `check_deliveries` goes through. It is first, where it fits into the base's padding.
    std::uint32_t place_among_senders_ = nowhere;
    Handler& handler_;
    ByteCounters* counters_ = nullptr;
    Buffer input_;
    Buffer output_;
    std::unique_ptr<Pipe> pipe_;  ///< Output that goes before `output_`.
    std::unique_ptr<tls::Session> tls_;
    std::unique_ptr<Endpoints> claimed_;
    std::uint64_t bytes_sent_ = 0;
    Duration last_sent_at_{};
    Fd socket_;
    // Packed, since every idle client has these.
    std::uint8_t error_ = 0;
    std::uint8_t preamble_size_ = 0;  ///< Of `bytes_sent_`.
    bool is_open_ : 1 = false;
    bool is_client_ : 1 = false;
    bool is_dialling_ : 1 = false;
    bool has_connected_ : 1 = false;
    bool is_blocked_ : 1 = false;
    bool is_paused_ : 1 = false;
    bool is_bulk_ : 1 = false;
    bool input_waits_ : 1 = false;  ///< Input came while paused, so reading is really off.
    bool must_offer_again_ : 1 = false;
    bool input_ended_ : 1 = false;
    bool end_reported_ : 1 = false;
    bool must_send_fin_ : 1 = false;
    bool delivers_all_ : 1 = false;
    bool waits_for_backlog_ : 1 = false;
};

}  // namespace evenkeel::net
