#include "tcp_relay.h"

#include <algorithm>

#include "error_replies.h"

namespace evenkeel::proxy {
namespace {

constexpr Duration linger = 2s;

}  // namespace

TcpRelay::TcpRelay(Frontend& frontend)
    : frontend_(frontend),
      client_(*this),
      lease_(frontend.worker().loop(), selector_, *this),
      timer_(frontend.worker().loop(), event::Callback::to<&TcpRelay::on_timeout>(this)) {}

void TcpRelay::start(net::Transport transport, const IpAddress& peer, std::string_view server_name) {
    peer_ = peer;
    server_name_ = server_name;
    client_.connection.adopt(std::move(transport));
    client_.connection.deliver_input_before_errors();
    client_.connection.pause();  // Its bytes wait in the kernel, so any backend can still have them all.
    log_entry_ = frontend_.worker().log_buffer().begin(peer);
    if (!log_entry_) return;
    log_entry_->protocol = "TCP";
    log_entry_->host = server_name;
}

void TcpRelay::send_to(std::shared_ptr<upstream::Pool> pool) {
    if (log_entry_) log_entry_->upstream = pool->settings().name;
    begin_selection(selector_, std::move(pool), peer_);
    dial_next();
}

void TcpRelay::dial_next() {
    const bool may_dial = !backend_ || selector_.pool().settings().retry.on.connect;
    if (backend_) {
        backend_->connection.close();
        frontend_.worker().loop().dispose(std::move(backend_));
    }
    timer_.cancel();
    if (may_dial && selector_.select(lease_)) {
        on_dequeued();
    } else if (!may_dial || !selector_.wait(lease_, *this)) {
        on_rejected(may_dial ? selector_.shortage() : upstream::Shortage::no_backend);
    }
}

/// A client that has sent something before its FIN is waiting for the answer.
bool TcpRelay::has_client_left() const {
    return client_.connection.has_hung_up() && !client_.connection.has_unread_input();
}

void TcpRelay::on_dequeued() {
    note_attempt(log_entry_.get(), lease_);
    backend_ = std::make_unique<Side>(*this);
    upstream::Member& member = *lease_.member();
    net::Destination destination =
        member.destination_for(client_.connection, peer_, member.server_name_for(server_name_));
    if (const tls::Session* tls = client_.connection.tls()) destination.protocol = tls->protocol();
    backend_->connection.connect(destination);
    restart_timer();
}

void TcpRelay::on_connected() {
    if (log_entry_) {
        log_entry_->backend_time = lease_.age();
        log_entry_->note_outcome("connected");
    }
    connected_at_ = prompted_at_ = frontend_.worker().loop().running_time();
    lease_.succeed_unless_it_soon_fails();
    client_.connection.resume();
    restart_timer();
}

std::size_t TcpRelay::forward(Side& from, std::string_view input) {
    if (net::Connection& to = other(from).connection; to.is_open() && !to.has_failed())
        to.output().append(input);
    note_passed(from, input.size());
    return input.size();
}

void TcpRelay::note_passed(Side& from, std::size_t count) {
    if (!std::exchange(from.has_spoken, true)) {
        if (&from == &client_) {
            prompted_at_ = frontend_.worker().loop().running_time();
        } else {
            selector_.pool().backends_speak_first = !client_.has_spoken;
            lease_.succeed();
        }
    }
    frontend_.worker().note_work();
    event::Loop& loop = frontend_.worker().loop();
    loop.coalescer().note_wait(loop.running_time() - std::exchange(last_passed_at_, loop.running_time()));
    const net::Connection& to = other(from).connection;
    if (!to.is_open() || to.has_failed()) return;
    if (log_entry_) (&from == &client_ ? log_entry_->bytes_in : log_entry_->bytes_out) += count;
    if (to.is_congested()) from.connection.pause();
    restart_timer();
}

void TcpRelay::on_eof(Side& side) {
    side.has_ended = true;
    if (&side != &client_ && !side.has_spoken) record_close();
    other(side).connection.end_output_like(side.connection);
    close_if_done();
}

/// The backend has closed without a byte, as a port forwarder does whose server is gone.
void TcpRelay::record_close() {
    const net::Connection& backend = backend_->connection;
    const bool is_prompt = backend.loop().running_time() - prompted_at_ < client_stall;
    const bool was_first = !client_.has_ended || backend.unacknowledged_bytes() > 0;
    if (is_prompt && was_first) {
        lease_.suspect_silence(health::Failure::reset, "closed the connection without sending a byte",
                               client_stall, false);
    } else {
        lease_.succeed();
    }
}

void TcpRelay::on_drained(Side& side) {
    if (!backend_) return;  // The last of a TLS handshake, while it waits in the queue.
    if (is_resetting_) {
        pass_reset_on();
        return;
    }
    other(side).connection.resume();
    restart_timer();
    close_if_done();
}

void TcpRelay::on_error(Side& side, const net::Fault& fault) {
    if (&side == &client_) {
        if (log_entry_) log_entry_->note_error("client_aborted");
        pass_reset_on();
    } else if (!side.connection.has_connected()) {
        if (fault.is_wrong_name && !lease_.member()->server_name_for(server_name_).empty()) lease_.excuse();
        lease_.fail_to_connect(fault);
        if (log_entry_)
            log_entry_->note_outcome(replies::to_error(AttemptError::connect_failed, fault).proxy_error);
        dial_next();
    } else if (side.has_ended) {
        // Its reply was whole, and a reset would destroy what the kernel has yet to deliver of it.
        client_.connection.resume();
        restart_timer();
        close_if_done();
    } else {
        const bool client_has_stalled =
            !client_.has_spoken && side.connection.loop().running_time() - connected_at_ >= client_stall;
        if (!side.has_spoken && !client_has_stalled)
            lease_.fail(fault.tls == net::Fault::Tls::none ? health::Failure::reset : health::Failure::tls,
                        fault.describe());
        pass_reset_on();
    }
}

void TcpRelay::on_input_held() {
    if (!client_.connection.has_failed() || !backend_ || !backend_->connection.has_connected()) return;
    backend_->connection.resume();  // It may take nothing more until it is rid of its own output.
    restart_timer();
}

/// What a side sent before its reset arrives first, since ours would destroy whatever the kernel still holds.
void TcpRelay::pass_reset_on() {
    is_resetting_ = true;
    Side* survivor = client_.connection.is_open() ? &client_ : backend_.get();
    if (survivor == nullptr || !survivor->connection.has_connected() ||
        !survivor->connection.is_still_delivering(stall_limit())) {
        disconnect();
        return;
    }
    survivor->connection.resume();
    timer_.expire_in(net::delivery_check_period);
}

/// How long to wait for a side that reads none of our output.
Duration TcpRelay::stall_limit() const {
    const config::Listener& listener = frontend_.settings();
    const Duration usual = std::min(listener.idle_timeout, listener.tunnel_timeout);
    return client_.connection.has_failed() ? std::min(usual, net::stall_limit_after_reset) : usual;
}

Duration TcpRelay::timeout() const {
    if (!backend_->connection.has_connected()) return selector_.pool().settings().connect_timeout;
    if (!backend_->connection.is_open() && !client_.connection.has_output()) return linger;
    return client_.connection.is_blocked() || client_.connection.has_failed()
               ? stall_limit()
               : frontend_.settings().tunnel_timeout;
}

void TcpRelay::restart_timer() {
    if (backend_ && !is_resetting_) timer_.expire_in(timeout());
}

void TcpRelay::on_timeout() {
    if (is_resetting_) {
        pass_reset_on();
        return;
    }
    if (!backend_->connection.has_connected()) {
        lease_.fail_to_connect_in_time();
        if (log_entry_) log_entry_->note_outcome("connection_timeout");
        dial_next();
        return;
    }
    // A peer that is still taking what the kernel holds for it is slow, not silent.
    const Duration stall = std::min(client_.connection.output_stall(), backend_->connection.output_stall());
    if (stall < timeout()) {
        timer_.expire_in(timeout() - stall);
    } else if (client_.connection.has_output() || backend_->connection.has_output()) {
        disconnect();
    } else {
        close(backend_->connection.is_open() ? "connection_read_timeout" : "");
    }
}

void TcpRelay::on_revoked() {
    if (backend_->connection.has_connected()) {
        disconnect();
    } else {
        dial_next();
    }
}

/// Only the connect and the first exchange, since later silences are the protocol's business.
std::optional<Duration> TcpRelay::backend_silence() const {
    if (!backend_ || backend_->has_spoken || backend_->has_ended) return std::nullopt;
    if (!backend_->connection.has_connected()) return lease_.age();
    if (!client_.has_spoken && !selector_.pool().backends_speak_first) return std::nullopt;
    return backend_->connection.loop().running_time() - prompted_at_;
}

void TcpRelay::close_if_done() {
    const auto is_done = [](const Side& side) { return side.has_ended && !side.connection.has_output(); };
    if (is_done(client_) && is_done(*backend_)) close();
}

void TcpRelay::disconnect() {
    client_.connection.abort();
    if (backend_) backend_->connection.abort();
    close("connection_terminated");
}

void TcpRelay::close(std::string_view error) {
    if (log_entry_) log_entry_->note_error(error);
    frontend_.record(std::move(log_entry_));
    client_.connection.close();
    if (backend_) backend_->connection.close();
    lease_.end();
    selector_.end();
    timer_.cancel();
    frontend_.remove_client(*this);
}

}  // namespace evenkeel::proxy
