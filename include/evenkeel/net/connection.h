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
#include "evenkeel/stats/counters.h"
#include "evenkeel/tls/session.h"

namespace evenkeel::net {

struct ByteCounters {
    stats::Counter received;
    stats::Counter sent;
};

/// A stream socket with buffering, back-pressure and optionally TLS, on one loop.
///
/// Output is gathered and written once, at the end of the turn. The handler is only ever called from the
/// loop, never from within a call to the connection. It may `close` from any callback, but must leave
/// destruction to `Loop::dispose`.
class Connection final : event::Watcher, event::Task {
public:
    /// Up to `limit` bytes of the coming input are for `sink`, just as they are.
    struct Shortcut {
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

        /// Asked while input comes in bulk, which can then be spliced past `on_data`.
        virtual Shortcut shortcut() { return {}; }
        virtual void on_spliced(std::size_t /*count*/) {}

    protected:
        ~Handler() = default;
    };

    Connection(event::Loop& loop, Handler& handler) : Watcher(loop), handler_(handler) {}
    ~Connection() { close(); }

    /// Serves a client. Its reset is reported at once, even while paused.
    void adopt(Fd socket, ByteCounters* counters);

    /// Dials a backend; output waits until it answers. Its reset is reported only after all that it sent
    /// before, which may be the response that explains it.
    void connect(const SocketAddress& address, std::shared_ptr<tls::Client> tls);

    Buffer& output() {
        loop().defer(*this);
        return output_;
    }

    /// Whether the writer should wait for `on_drained` before it adds more.
    bool is_congested() const {
        return is_blocked_ || !has_connected_ || pipe_ || error_ != 0 || output_.size() >= congested_bytes;
    }
    bool is_blocked() const { return is_blocked_; }
    bool has_output() const { return pipe_ || !output_.empty() || (tls_ && !tls_->wire().empty()); }

    /// For how long the peer has taken nothing. A slow reader empties the kernel's buffer for long
    /// before that makes the socket writable, so this asks the kernel too.
    Duration output_stall() const;

    void pause() { is_paused_ = true; }
    void resume();

    /// Sends FIN after the output.
    void end_output();

    /// Drops whatever output the kernel has not taken.
    void close();
    /// Closes with a reset, so that the peer cannot mistake it for a clean end.
    void abort();

    bool is_open() const { return is_open_; }
    bool has_connected() const { return has_connected_; }
    bool is_shaking_hands() const { return !is_dialling_ && !has_connected_; }
    /// After `on_eof`: whether TLS ended without its closing alert, so that the input may have been cut.
    bool may_be_cut() const { return tls_ && tls_->state() != tls::Session::State::peer_closed; }
    /// Of the handler's own bytes, how many may have reached the peer.
    std::uint64_t bytes_sent() const { return bytes_sent_; }

    using Watcher::loop;

private:
    static constexpr std::size_t congested_bytes = 65536;

    void on_ready(bool readable, bool writable) override;
    void run_task() override;
    void finish_dialling();
    void become_connected();
    void read();
    void decrypt(std::string_view received);
    bool splice();
    void end_input(int error);
    void offer_input();
    void report_end_of_input();
    void flush();
    void encrypt();
    void send(Buffer& bytes);
    void count_sent(ssize_t result);
    void drop_output();
    void note_error(int error);
    void fail();
    int take_socket_error() const;
    void update_interest();

    Handler& handler_;
    ByteCounters* counters_ = nullptr;
    Buffer input_;
    Buffer output_;
    std::unique_ptr<Pipe> pipe_;  ///< Output that goes before `output_`.
    std::unique_ptr<tls::Session> tls_;
    std::uint64_t bytes_sent_ = 0;
    Duration last_sent_at_{};
    Fd socket_;
    int error_ = 0;
    bool is_open_ = false;
    bool is_client_ = false;
    bool is_dialling_ = false;
    bool has_connected_ = false;
    bool is_blocked_ = false;
    bool is_paused_ = false;
    bool is_bulk_ = false;
    bool input_waits_ = false;  ///< Input came while paused, so reading is really off.
    bool must_offer_again_ = false;
    bool input_ended_ = false;
    bool end_reported_ = false;
    bool must_send_fin_ = false;
};

}  // namespace evenkeel::net
