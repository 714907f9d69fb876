#include "http2_backend.h"

#include <algorithm>
#include <cerrno>

#include "evenkeel/base/text.h"
#include "evenkeel/http/grpc.h"
#include "http2_channel.h"
#include "parsed.h"

namespace evenkeel::http {
namespace {

using http2::Error;
using Kind = BackendFault::Kind;

/// Also where the backend would take more, so that one connection's trouble does not reach them all.
constexpr std::uint32_t most_streams = 256;

constexpr std::int32_t least_window_for_a_new_stream = 16384;

constexpr Duration silence_before_ping = 1s;
/// Closing loses the streams in progress, so a backend that is merely pausing gets more time if there are
/// any.
constexpr Duration ping_timeout = 10s;
constexpr Duration ping_timeout_without_streams = 2s;
/// By default a gRPC server ends the connection at the fourth PING in a row, unless they are this far apart.
constexpr int most_pings_in_a_row = 2;
constexpr Duration tolerated_ping_period = 5min + 10s;

}  // namespace

class Http2Backend::Stream final : public Http2Stream<BackendStream> {
public:
    Stream(Http2Backend& owner, BackendEvents& events)
        : Http2Stream(owner, 0),
          owner_(&owner),
          events_(&events),
          reads_before_(owner.reads_),
          is_on_used_connection_(owner.has_answered_) {}

    void note_connected() {
        if (events_ != nullptr) events_->on_backend_connected();
    }

    bool awaits_head() const { return events_ != nullptr && !has_head_; }

    void check_head_size() {
        if (events_ != nullptr && !has_received_ && is_over_the_limit()) fail({Kind::head_refused});
    }

private:
    bool is_over_the_limit() const { return head_size_ > owner_->head_limit().value_or(SIZE_MAX); }

    void send_body(std::string_view data) override {
        queue_body(data);
        if (owner_ != nullptr) owner_->expect_an_answer();
    }

    void send_end(Trailers trailers) override {
        queue_end(trailers.empty() || (owner_ != nullptr && owner_->prepare_for_trailers(trailers))
                      ? trailers
                      : Trailers());
    }

    void send_head(const RequestHead& head) override {
        if (!owner_->has_settings_) head_size_ = HeadSize(head).total;  // Otherwise the pool has checked it.
        owner_->expect_an_answer();
        std::string_view host;
        for (const Field& field : head.fields) {
            if (field.known == Name::host) host = field.value;
            is_grpc_ |=
                equals_ignoring_case(field.name, "content-type") && grpc::is_content_type(field.value);
        }
        is_head_ = head.method == "HEAD";
        const std::string rooted =
            head.target.empty() || head.target.front() == '?' ? "/" + std::string(head.target) : "";
        queue_head({{":method", head.method},
                    {":scheme", owner_->is_secure_ ? "https" : "http"},
                    {":authority", host},
                    {":path", rooted.empty() ? head.target : rooted},
                    {is_grpc_ ? "te" : "", "trailers"}},
                   head.fields, !has_body(head));
    }

    bool is_connected() const override {
        return owner_ == nullptr ? was_connected_ : owner_->connection_.has_connected();
    }
    bool has_sent() const override { return has_sent_head() && !is_refused_; }
    bool has_output() const override { return has_queued(); }

    void note_timeout() override {
        if (owner_ != nullptr) owner_->check_liveness();
    }

    void release_to(ConnectionPool& /*pool*/, Duration /*keep_for*/) override { discard(); }

    void discard() override {
        events_ = nullptr;
        if (!response_ended_ || !has_sent_end()) reset(Error::cancel);
        leave_owner();
        dispose();
    }

    void leave_owner() {
        if (owner_ == nullptr) return;
        was_connected_ = is_connected();
        std::exchange(owner_, nullptr)->note_stream_over();
    }

    void on_head(FieldBlock& block, bool ends_stream) override {
        if (events_ == nullptr) return;
        owner_->has_answered_ = has_received_ = true;
        ResponseHead& head = parsed_response;
        const http1::Progress progress =
            has_head_ ? block.read_trailers(parsed_trailers) : block.read(head, !ends_stream);
        if (progress.refused()) {
            fail({progress.status == http1::Status::malformed ? Kind::malformed : Kind::too_large,
                  {},
                  progress.problem});
        } else if (has_head_) {
            end_response(parsed_trailers);
        } else if (head.status < 200) {
            events_->on_interim(head);
        } else {
            has_head_ = true;
            if (is_head_) head.framing = Framing::none;
            has_body_ = has_body(head);
            events_->on_response_head(head);
            if (ends_stream) end_response({});
        }
    }

    void on_body(std::string_view data) override {
        if (events_ != nullptr && has_body_) events_->on_response_body(data);
    }

    void on_end() override { end_response({}); }

    void end_response(Trailers trailers) {
        response_ended_ = true;
        if (events_ != nullptr) events_->on_response_end(trailers);
    }

    void on_output_drained() override {
        if (events_ != nullptr) events_->on_backend_drained();
    }

    void on_closed(Error error, std::string_view problem) override {
        if (owner_ == nullptr) return;
        BackendFault fault = explain(error, problem);
        const bool has_failed = events_ != nullptr && !(response_ended_ && has_sent_end());
        const bool is_blamed =
            fault.kind == Kind::connect || fault.kind == Kind::closed || fault.kind == Kind::malformed;
        // A server that has said GOAWAY may reset each stream that is left, and only then close.
        if (has_failed && is_blamed && (owner_->fault_ || owner_->goaway_ != Goaway::none))
            fault.is_repeat = std::exchange(owner_->has_reported_fault_, true);
        is_refused_ = fault.kind == Kind::refused || fault.kind == Kind::crowded_out;
        leave_owner();
        if (has_failed) fail(fault);
    }

    BackendFault explain(Error error, std::string_view problem) const {
        if (!owner_->violation_.empty()) return {Kind::malformed, {}, owner_->violation_};
        if (owner_->isolates_ && owner_->goaway_ == Goaway::with_error && !has_received_)
            return {Kind::head_refused};
        if (const std::optional<net::Fault>& fault = owner_->fault_) {
            if (!is_connected()) return {Kind::connect, *fault};
            return {is_on_used_connection_ && owner_->reads_ == reads_before_ ? Kind::stale : Kind::closed,
                    *fault};
        }
        if (!problem.empty()) return {Kind::malformed, {}, problem};
        if (error == Error::refused_stream && !has_received_) {
            owner_->is_used_up_ |= owner_->streams_ > owner_->stream_limit();
            return {owner_->is_used_up_ ? Kind::crowded_out : Kind::refused};
        }
        // Node says this when other streams have used up the connection's memory.
        if (error == Error::enhance_your_calm && !has_received_ && owner_->streams_ > 1) {
            owner_->retire();
            if (!is_grpc_) return {Kind::stale, {}, http2::name_of(error)};
        }
        return {.kind = error == Error::cancel ? Kind::cancelled : Kind::closed,
                .problem = http2::name_of(error),
                .reset_code = error == Error::refused_stream
                                  ? std::nullopt
                                  : std::optional(static_cast<std::uint32_t>(error))};
    }

    void fail(const BackendFault& fault) { std::exchange(events_, nullptr)->on_backend_fault(fault); }

    Http2Backend* owner_;  ///< Null once it no longer counts among that connection's streams.
    BackendEvents* events_;
    std::uint64_t reads_before_;
    std::size_t head_size_ = 0;
    bool is_on_used_connection_;
    bool was_connected_ = false;
    bool is_grpc_ = false;
    bool has_received_ = false;
    bool has_head_ = false;
    bool has_body_ = false;
    bool response_ended_ = false;
    bool is_refused_ = false;
};

Http2Backend::Http2Backend(event::Loop& loop, const net::Destination& destination, Duration keep_for,
                           std::uint32_t presumed_stream_limit, bool isolates)
    : Http2Session(loop, Role::client, isolates),
      idle_timer_(loop, event::Callback::to<&Http2Backend::retire>(this)),
      silence_timer_(loop, event::Callback::to<&Http2Backend::on_silence>(this)),
      presumed_stream_limit_(presumed_stream_limit),
      keep_for_(keep_for),
      is_secure_(destination.tls != nullptr),
      isolates_(isolates) {
    connection_.connect(destination);
    announce_settings();
}

Http2Backend::~Http2Backend() {
    if (fault_) return;
    gather_output();
    terminate({Error::none, {}});
    connection_.send_what_fits();
    abandon_streams();
}

std::uint32_t Http2Backend::stream_limit() const {
    if (!has_settings_) return presumed_stream_limit_;
    return std::min(peer_max_streams(), most_streams);
}

std::optional<std::size_t> Http2Backend::head_limit() const {
    return peer_max_head() == UINT32_MAX ? std::nullopt : std::optional<std::size_t>(peer_max_head());
}

/// False if these trailers could make the backend end a connection that other streams share.
bool Http2Backend::prepare_for_trailers(Trailers trailers) {
    if (isolates_ || size_in_http2(trailers) <= head_limit().value_or(0)) return true;
    if (streams_ > 1) return false;
    isolates_ = true;
    retire();
    return true;
}

void Http2Backend::on_settings() {
    if (std::exchange(has_settings_, true)) return;
    channels_.for_each([](Http2Channel& stream) { static_cast<Stream&>(stream).check_head_size(); });
}

Http2Backend::Outcome Http2Backend::on_stream_frame(const http2::Frame& frame, bool /*is_open*/) {
    if (frame.type != http2::Type::rst_stream) pings_in_a_row_ = 0;
    return std::nullopt;
}

void Http2Backend::expect_an_answer() {
    if (!silence_timer_.is_set() && connection_.has_connected())
        silence_timer_.expire_in(silence_before_ping);
}

void Http2Backend::check_liveness() {
    if (liveness_ == Liveness::pinged) return;
    liveness_ = Liveness::suspect;
    const Duration now = loop().running_time();
    if (pings_in_a_row_ >= most_pings_in_a_row && now < last_ping_at_ + tolerated_ping_period) {
        silence_timer_.expire_at(last_ping_at_ + tolerated_ping_period);
        return;
    }
    ++pings_in_a_row_;
    last_ping_at_ = now;
    liveness_ = Liveness::pinged;
    ping();
    silence_timer_.expire_in(ping_timeout_without_streams);
}

/// A server with one thread answers no PING while it works on a request, which has a timeout of its own.
bool Http2Backend::may_be_computing() {
    return connection_.unacknowledged_bytes() == 0 && channels_.find([](const Http2Channel& stream) {
        return static_cast<const Stream&>(stream).awaits_head();
    }) != nullptr;
}

void Http2Backend::on_silence() {
    if (liveness_ != Liveness::pinged) {
        // A gRPC server holds a PING against us if there is no stream, and a new connection is cheap.
        streams_ == 0 ? retire() : check_liveness();
        return;
    }
    // The PING may have waited behind an upload.
    const Duration waited = std::min(loop().running_time() - last_ping_at_, connection_.output_stall());
    if (streams_ > 0 && (waited < ping_timeout || may_be_computing())) {
        silence_timer_.expire_in(silence_before_ping);
    } else {
        close({ETIMEDOUT});
    }
}

/// Servers give a connection one budget. An unread download uses up Node's, and an unread upload Go's.
bool Http2Backend::is_backed_up() const {
    return streams_ > 0 && (paused_streams_ > 0 || send_window() < least_window_for_a_new_stream);
}

bool Http2Backend::has_room() const {
    return liveness_ == Liveness::trusted && !is_backed_up() && streams_ < (isolates_ ? 1 : stream_limit()) &&
           may_open_stream();
}

BackendStream& Http2Backend::open_stream(BackendEvents& events, std::size_t max_header_bytes) {
    ++streams_;
    idle_timer_.cancel();
    max_header_bytes_ = std::max(max_header_bytes_, max_header_bytes);
    return *new Stream(*this, events);
}

void Http2Backend::note_stream_over() {
    // A request has given up on this connection before it was established, so it takes no others.
    if (!connection_.has_connected()) unlink();
    if (--streams_ != 0) return;
    if (is_linked()) {
        idle_timer_.expire_in(keep_for_);
    } else {
        dispose();
    }
}

void Http2Backend::retire() {
    unlink();
    if (streams_ == 0) dispose();
}

void Http2Backend::on_goaway(std::uint32_t last_accepted, Error error) {
    goaway_ = std::max(goaway_, error == Error::none ? Goaway::graceful : Goaway::with_error);
    is_used_up_ |= last_accepted > 0;
    retire();
}

std::size_t Http2Backend::on_data(std::string_view input) {
    ++reads_;
    liveness_ = Liveness::trusted;
    silence_timer_.cancel();
    if (reads_ == 1 && input.starts_with("HTTP/1.")) {
        on_violation("the backend speaks HTTP/1 on this port");
        close({});
    }
    return Http2Session::on_data(input);
}

void Http2Backend::on_violation(std::string_view problem) {
    retire();
    if (violation_.empty()) violation_ = "HTTP/2: " + std::string(problem);
}

void Http2Backend::on_finished() {
    connection_.send_what_fits();  // Our GOAWAY tells the backend what it did wrong.
    close({});
}

void Http2Backend::on_connected() {
    expect_an_answer();
    send_soon();
    channels_.for_each([](Http2Channel& stream) { static_cast<Stream&>(stream).note_connected(); });
}

void Http2Backend::dispose() {
    idle_timer_.cancel();
    silence_timer_.cancel();
    if (!std::exchange(is_disposed_, true)) loop().dispose(std::unique_ptr<Disposable>(this));
}

void Http2Backend::close(const net::Fault& fault) {
    if (fault_) return;
    fault_ = fault;
    unlink();
    connection_.close();
    abandon_streams();
    dispose();
}

}  // namespace evenkeel::http
