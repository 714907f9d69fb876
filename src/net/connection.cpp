#include "evenkeel/net/connection.h"

#include <netinet/in.h>
#include <netinet/tcp.h>
#include <poll.h>
#include <sys/socket.h>

#include <algorithm>
#include <array>
#include <cerrno>
#include <vector>

#include "backlog.h"

namespace evenkeel::net {
namespace {

/// Input is handled where it lands, and only what is left over is copied. One read of this size is also
/// a connection's share of a turn.
thread_local std::array<char, 65536> scratch;

/// This thread's connections whose output is not yet known to be acknowledged.
thread_local std::vector<Connection*> senders;

/// Below this, copying is cheaper than splicing.
constexpr ssize_t bulk_bytes = 16384;

bool would_block(int error) {
    return error == EAGAIN || error == EINTR;
}

/// EADDRNOTAVAIL means either no free port or no address of that family. Connecting a UDP socket sends
/// nothing, and tells the two apart.
bool has_source_address(const SocketAddress& destination) {
    const Fd probe(::socket(destination.family(), SOCK_DGRAM | SOCK_CLOEXEC, 0));
    return !probe || ::connect(probe.get(), destination.get(), destination.size()) == 0;
}

void reset_on_close(const Fd& socket) {
    const linger no_linger{1, 0};
    ::setsockopt(socket.get(), SOL_SOCKET, SO_LINGER, &no_linger, sizeof no_linger);
}

bool can_read(const Fd& socket) {
    char byte = 0;
    return ::recv(socket.get(), &byte, 1, MSG_PEEK) > 0;
}

}  // namespace

void Connection::adopt(Transport transport) {
    socket_ = std::move(transport.socket);
    counters_ = transport.counters;
    tls_ = std::move(transport.tls);
    claimed_ = std::move(transport.claimed);
    is_open_ = is_client_ = has_connected_ = true;
    input_.append(transport.unread);
    must_offer_again_ = !input_.empty();
    if (tls_) note_end_of_tls();
    if (tls_ || must_offer_again_) loop().defer(*this);
    update_interest();
}

Transport Connection::detach(std::string_view unread) {
    is_open_ = false;
    unwatch();
    stop_checking_delivery();
    // Within `on_connected`, what came with the end of the handshake has been offered to nobody.
    std::string all(unread.empty() && tls_ ? input_.view() : unread);
    return {std::move(socket_), counters_, std::move(tls_), std::move(claimed_), std::move(all)};
}

void Connection::accept_tls(std::shared_ptr<const tls::ServerContext> context, std::string_view received) {
    has_connected_ = is_bulk_ = false;
    tls_ = std::make_unique<tls::Session>(std::move(context));
    decrypt(received);
}

Endpoints Connection::endpoints(const IpAddress& peer) const {
    if (claimed_) return *claimed_;
    sockaddr_storage storage{};
    socklen_t size = sizeof storage;
    if (::getsockname(socket_.get(), reinterpret_cast<sockaddr*>(&storage), &size) != 0)
        return {SocketAddress(peer, 0), SocketAddress(IpAddress(), 0)};
    if (storage.ss_family == AF_UNIX) return {SocketAddress(peer, 0), SocketAddress(peer, 0)};
    const SocketAddress local = SocketAddress::of(storage, size);
    // Unlike getpeername, this still gives the address from `accept` after a reset.
    const bool is_known = ::getsockopt(socket_.get(), SOL_SOCKET, SO_PEERNAME, &storage, &size) == 0;
    return {is_known ? SocketAddress::of(storage, size) : SocketAddress(peer, 0), local};
}

void Connection::connect(const Destination& destination) {
    const SocketAddress& address = destination.address;
    const bool is_unix = address.family() == AF_UNIX;
    is_open_ = is_blocked_ = is_dialling_ = true;
    socket_.reset(::socket(address.family(), SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0));
    int error = socket_ ? 0 : errno;
    if (error == 0 && is_unix && backlog::has_waiters(address)) error = EAGAIN;
    if (error == 0 && ::connect(socket_.get(), address.get(), address.size()) != 0) error = errno;
    if (error == EAGAIN && is_unix) {
        wait_for_backlog(address);
    } else if (error != 0 && error != EINPROGRESS) {
        note_error(error == EADDRNOTAVAIL && !has_source_address(address) ? ENETUNREACH : error);
        return;
    }
    if (!is_unix) {
        const int on = 1;
        ::setsockopt(socket_.get(), IPPROTO_TCP, TCP_NODELAY, &on, sizeof on);
        if (destination.keepalive > 0s) set_keepalive(socket_, destination.keepalive);
    }
    if (destination.tls) {
        tls_ = std::make_unique<tls::Session>(destination.tls, destination.preamble, destination.protocol);
    } else {
        output_.append(destination.preamble);
        preamble_size_ = static_cast<std::uint8_t>(destination.preamble.size());
    }
    update_interest();
}

void Connection::wait_for_backlog(const SocketAddress& address) {
    waits_for_backlog_ = true;
    backlog::join(loop(), socket_, address, [this](int error) {
        waits_for_backlog_ = false;
        note_error(error);
    });
}

Duration Connection::output_stall() const {
    const Duration since_write = loop().running_time() - last_sent_at_;
    tcp_info info{};
    socklen_t size = sizeof info;
    if (::getsockopt(socket_.get(), IPPROTO_TCP, TCP_INFO, &info, &size) != 0 || info.tcpi_retransmits != 0) {
        return since_write;
    }
    return std::min<Duration>(since_write, std::chrono::milliseconds(info.tcpi_last_data_sent));
}

bool Connection::has_hung_up() const {
    pollfd question{socket_.get(), POLLRDHUP, 0};
    return input_ended_ || ::poll(&question, 1, 0) > 0;
}

bool Connection::has_unread_input() const {
    return !input_.empty() || can_read(socket_);
}

bool Connection::is_still_delivering(Duration stall_limit) const {
    return is_open_ && error_ == 0 && (has_output() || unacknowledged_bytes() > 0) &&
           output_stall() < stall_limit;
}

bool Connection::check_deliveries() {
    constexpr int share_of_a_turn = 200;  // Each takes a system call.
    thread_local std::size_t unchecked = 0;
    unchecked = unchecked == 0 ? senders.size() : std::min(unchecked, senders.size());
    for (int count = 0; count < share_of_a_turn && unchecked > 0; ++count) {
        Connection& sender = *senders[--unchecked];
        const bool is_outstanding = sender.unacknowledged_bytes() > 0;
        if (is_outstanding && !has_peer_vanished(sender.socket_)) continue;
        sender.stop_checking_delivery();
        if (!is_outstanding) continue;
        reset_on_close(sender.socket_);  // Or the kernel would go on trying after the close.
        sender.end_input(ETIMEDOUT);
    }
    if (senders.size() < senders.capacity() / 4) senders.shrink_to_fit();
    return unchecked > 0;
}

void Connection::stop_checking_delivery() {
    if (place_among_senders_ == nowhere) return;
    // The loop's last disposals come after its thread has ended, and the list with it.
    if (place_among_senders_ < senders.size() && senders[place_among_senders_] == this) {
        senders.back()->place_among_senders_ = place_among_senders_;
        senders[place_among_senders_] = senders.back();
        senders.pop_back();
    }
    place_among_senders_ = nowhere;
}

bool Connection::has_read_only_part() const {
    return is_bulk_ && can_read(socket_);
}

void Connection::resume() {
    if (!is_paused_) return;
    is_paused_ = input_waits_ = false;
    must_offer_again_ = true;
    loop().defer(*this);
}

void Connection::end_output() {
    must_send_fin_ = true;
    loop().defer(*this);
}

void Connection::end_output_like(const Connection& source) {
    if (tls_ && source.may_be_cut()) tls_->note_output_may_be_cut();
    end_output();
}

void Connection::close() {
    // The closing alert, or the one that says why we refused, if the kernel takes it at once.
    if (tls_ && socket_ && !is_dialling_ && !is_blocked_) {
        if (output_.empty()) tls_->end_output();
        const std::string_view last = tls_->wire().view();
        if (!last.empty()) ::send(socket_.get(), last.data(), last.size(), MSG_NOSIGNAL);
    }
    is_open_ = false;
    unwatch();
    stop_checking_delivery();
    if (waits_for_backlog_) backlog::leave(socket_);
    waits_for_backlog_ = false;
    socket_.reset();
    drop_output();  // The input stays: the handler may be in the middle of it.
}

void Connection::abort() {
    if (socket_) reset_on_close(socket_);
    is_blocked_ = true;
    close();
}

void Connection::on_ready(bool readable, bool writable) {
    if (is_dialling_) {
        finish_dialling();
        return;
    }
    if (writable) {
        is_blocked_ = false;
        loop().defer(*this);
    }
    if (!readable) return;
    if (must_read()) {
        // Input already held goes first, or pipelined requests would pile up here.
        if (!must_offer_again_ || input_.empty()) read();
        return;
    }
    input_waits_ = true;
    loop().defer(*this);
    if (!is_client_) return;
    note_error(take_socket_error());
    handler_.on_input_held();
}

bool Connection::must_read() const {
    return !input_ended_ &&
           (!is_paused_ || !has_connected_ || (output_waits_for_input() && input_.size() < congested_bytes));
}

void Connection::finish_dialling() {
    const int error = take_socket_error();
    note_error(error);
    // These two errors come only from a peer that had accepted, and whose last bytes may still be there to
    // read.
    if (error != 0 && error != ECONNRESET && error != EPIPE) return;
    is_dialling_ = is_blocked_ = false;
    if (!tls_) become_connected();
}

void Connection::become_connected() {
    has_connected_ = true;
    last_sent_at_ = loop().running_time();
    handler_.on_connected();
}

void Connection::read() {
    if (is_bulk_ && !tls_ && input_.empty() && splice()) return;
    // A first read is short, so that little of a large body is copied before splicing begins.
    const ssize_t count =
        ::recv(socket_.get(), scratch.data(), is_bulk_ || tls_ ? scratch.size() : bulk_bytes, 0);
    if (count <= 0) {
        if (count == 0 || !would_block(errno)) end_input(count == 0 ? 0 : errno);
        return;
    }
    is_bulk_ = count >= bulk_bytes;
    const std::string_view data(scratch.data(), static_cast<std::size_t>(count));
    if (counters_ != nullptr) counters_->received.add(data.size());
    if (tls_) {
        decrypt(data);
    } else if (input_.empty()) {
        const std::size_t used = handler_.on_data(data);
        if (is_open_) input_.append(data.substr(used));
    } else {
        input_.append(data);
        offer_input();
    }
}

void Connection::decrypt(std::string_view received) {
    const std::size_t held = input_.size();
    tls_->decrypt(received, input_);
    if (has_output() || must_send_fin_) loop().defer(*this);
    note_end_of_tls();
    if (!has_connected_ && tls_->was_established()) {
        loop().defer(*this);
        become_connected();
    }
    if (is_open_ && !is_paused_ && input_.size() != held) offer_input();
}

void Connection::note_end_of_tls() {
    if (tls_->state() == tls::Session::State::peer_closed) end_input(0);
    if (tls_->state() == tls::Session::State::failed) end_input(EPROTO);
}

/// False leaves the input to `recv`, which also tells an end from the other things that stop a splice.
bool Connection::splice() {
    const auto [sink, limit] = handler_.splice_target();
    if (sink == nullptr || limit == 0 || !sink->is_open_ || sink->tls_ || sink->is_congested() ||
        sink->has_output())
        return false;
    std::unique_ptr<Pipe> pipe = Pipe::take();
    if (!pipe) return false;

    const ssize_t count = pipe->fill_from(socket_.get(), limit);
    if (count <= 0) {
        const int error = count == 0 ? EAGAIN : errno;
        Pipe::give_back(std::move(pipe));
        if (would_block(error) || error == EINVAL || error == ENOMEM) return false;
        end_input(error);
        return true;
    }
    is_bulk_ = count >= bulk_bytes && static_cast<std::uint64_t>(count) < limit;
    if (counters_ != nullptr) counters_->received.add(static_cast<std::size_t>(count));
    sink->pipe_ = std::move(pipe);
    loop().defer(*sink);
    handler_.on_spliced(static_cast<std::size_t>(count));
    return true;
}

void Connection::end_input(int error) {
    input_ended_ = true;
    note_error(error == 0 && !has_connected_ && !tls_->was_established() ? ECONNRESET : error);
}

void Connection::offer_input() {
    must_offer_again_ = false;
    if (!input_.empty()) input_.consume(handler_.on_data(input_.view()));
}

/// EPIPE means that the peer's FIN came first, so what it sent is whole. So does TLS's closing alert.
bool Connection::has_ended_cleanly() const {
    return error_ == 0 || error_ == EPIPE || (tls_ && !may_be_cut());
}

void Connection::report_end_of_input() {
    end_reported_ = true;
    if (has_ended_cleanly()) handler_.on_eof();
}

bool Connection::has_input_to_deliver() const {
    if (!delivers_all_ || end_reported_) return false;
    return !input_.empty() || (!input_ended_ && can_read(socket_)) || has_ended_cleanly();
}

void Connection::run_task() {
    if (!is_open_) return;
    if (error_ != 0 && (!has_connected_ || (is_client_ && !has_input_to_deliver()))) {
        fail();
        return;
    }
    if (!is_paused_ && must_offer_again_) offer_input();
    if (is_open_ && !is_paused_ && !must_offer_again_ && input_ended_ && !end_reported_)
        report_end_of_input();
    if (is_open_ && error_ != 0 && end_reported_) fail();
    if (is_open_ && !is_blocked_) flush();
    if (is_open_) update_interest();
}

void Connection::send_what_fits() {
    if (!socket_ || is_dialling_) return;
    if (error_ == 0 && pipe_) {
        count_sent(pipe_->empty_into(socket_.get()));
        if (pipe_->empty()) Pipe::give_back(std::move(pipe_));
    }
    if (tls_) encrypt();
    if (error_ == 0 && !pipe_) send(tls_ ? tls_->wire() : output_);
}

void Connection::flush() {
    if (!has_output() && !must_send_fin_) return;
    send_what_fits();
    if (error_ != 0) {
        drop_output();
        return;
    }
    if (!has_connected_) {
        is_blocked_ = !tls_->wire().empty();
        return;
    }
    if (output_waits_for_input() && tls_->wire().empty()) {
        if (input_ended_) note_error(ECONNRESET);
        handler_.on_blocked();
        return;
    }
    if (has_output()) {
        is_blocked_ = true;
        handler_.on_blocked();
        return;
    }
    if (must_send_fin_) ::shutdown(socket_.get(), SHUT_WR);
    must_send_fin_ = false;
    handler_.on_drained();
}

void Connection::encrypt() {
    if (!has_connected_ || error_ != 0) return;
    if (!output_.empty() && tls_->encrypt(output_.view())) {
        bytes_sent_ += output_.size();
        output_.clear();
    }
    if (must_send_fin_ && output_.empty() && !tls_->must_read_first()) tls_->end_output();
    if (tls_->state() == tls::Session::State::failed) end_input(EPROTO);
}

void Connection::send(Buffer& bytes) {
    if (bytes.empty()) return;
    // The last bytes and the FIN then share a packet.
    const int more = must_send_fin_ && has_connected_ ? MSG_MORE : 0;
    const ssize_t count = ::send(socket_.get(), bytes.view().data(), bytes.size(), MSG_NOSIGNAL | more);
    count_sent(count);
    if (count > 0) bytes.consume(static_cast<std::size_t>(count));
}

void Connection::count_sent(ssize_t result) {
    if (result < 0 && !would_block(errno)) note_error(errno);
    if (result <= 0) return;
    if (!tls_) bytes_sent_ += static_cast<std::size_t>(result);
    last_sent_at_ = loop().running_time();
    if (place_among_senders_ == nowhere) {
        place_among_senders_ = static_cast<std::uint32_t>(senders.size());
        senders.push_back(this);
    }
    if (counters_ != nullptr) counters_->sent.add(static_cast<std::size_t>(result));
}

void Connection::drop_output() {
    pipe_.reset();
    output_.clear();
    if (tls_) tls_->wire().clear();
}

void Connection::note_error(int error) {
    if (error_ == 0) error_ = static_cast<std::uint8_t>(error);
    loop().defer(*this);
}

void Connection::fail() {
    Fault fault{error_};
    if (tls_ && tls_->state() == tls::Session::State::failed) {
        fault = {error_, tls_->has_refused_certificate() ? Fault::Tls::certificate : Fault::Tls::protocol,
                 tls_->problem(), tls_->has_wrong_name()};
    } else if (is_shaking_hands()) {
        fault = {error_, Fault::Tls::protocol, "the connection closed during the handshake"};
    }
    close();
    handler_.on_error(fault);
}

int Connection::take_socket_error() const {
    int error = 0;
    socklen_t size = sizeof error;
    ::getsockopt(socket_.get(), SOL_SOCKET, SO_ERROR, &error, &size);
    return error;
}

void Connection::update_interest() {
    // A pause leaves reading on until input really comes, so the usual request changes nothing here.
    const bool read = !is_dialling_ && !input_ended_ && (!is_paused_ || !input_waits_ || must_read());
    const event::Interest interest = event::interest_in(read, is_blocked_ && !waits_for_backlog_);
    watch(socket_.get(),
          interest == event::Interest::none && is_client_ ? event::Interest::arrivals : interest);
}

}  // namespace evenkeel::net
