#include "evenkeel/http/http2_session.h"

#include <algorithm>

#include "http2_channel.h"

namespace evenkeel::http {
namespace {

using http2::Error;
using http2::Frame;
using http2::Setting;
using http2::Type;
using http2::Violation;

/// It is credited as bytes arrive, so a stream that is held back holds up no other.
constexpr std::uint32_t connection_window = 16 << 20;
/// A peer that provokes this many frames without reading them is flooding us.
constexpr std::uint32_t most_unsent_control_frames = 2000 + 2 * Http2Session::most_client_streams;
/// Until the peer's SETTINGS. RFC 9113, 6.5.2 recommends no less.
constexpr std::uint32_t presumed_max_streams = 100;
/// It leaves room for the requests that have been taken, and have no ID yet.
constexpr std::uint32_t last_stream_to_take = 0x7FFF'0000;

/// A head mostly arrives within one read, so a thread's connections take turns with one block.
thread_local std::unique_ptr<FieldBlock> spare_block;

}  // namespace

Http2Session::Http2Session(event::Loop& loop, Role role, bool awaits_settings)
    : connection_(loop, *this),
      reader_(role == Role::server),
      peer_max_streams_(awaits_settings ? 0 : presumed_max_streams),
      role_(role) {}

Http2Session::~Http2Session() = default;

void Http2Session::announce_settings() {
    Buffer settings;
    const auto add = [&](Setting setting, std::size_t value) {
        http2::write_number(settings, static_cast<std::uint32_t>(setting), 2);
        http2::write_number(settings, static_cast<std::uint32_t>(value));
    };
    add(Setting::initial_window_size, stream_window);
    if (role_ == Role::server) {
        add(Setting::no_rfc7540_priorities, 1);
        add(Setting::max_concurrent_streams, most_client_streams);
        add(Setting::max_header_list_size, max_header_bytes());
    } else {
        // A backend connection serves listeners with differing limits on heads, so it announces none.
        add(Setting::enable_push, 0);
        connection_.output().append(http2::client_preface);
    }
    http2::write_frame(connection_.output(), {Type::settings, 0, 0, settings.view()});
    send_window_update(0, connection_window - http2::default_window);
    connection_.limit_unsent_bytes();
}

std::size_t Http2Session::on_data(std::string_view input) {
    send_soon();
    std::size_t used = 0;
    while (!is_finished_ && !termination_) {
        const http2::FrameReader::Step step = reader_.read(input.substr(used));
        used += step.consumed;
        if (const Outcome violation = step.frame ? receive(*step.frame) : step.violation) {
            terminate(*violation);
        } else if (unsent_control_frames_ > most_unsent_control_frames && connection_.is_congested()) {
            terminate({Error::enhance_your_calm, "it provokes frames and does not read them"});
        } else if (step.consumed == 0) {
            if (reader_.is_within_head() && !head_began_) head_began_ = loop().running_time();
            return used;
        }
    }
    return input.size();
}

Http2Session::Outcome Http2Session::receive(const Frame& frame) {
    switch (frame.type) {
        case Type::headers: return begin_head(frame);
        case Type::continuation: return continue_head(frame);
        case Type::data:
        case Type::rst_stream: return receive_on_stream(frame);
        case Type::settings: return receive_settings(frame);
        case Type::window_update: return receive_window_update(frame);
        case Type::goaway: receive_goaway(frame); break;
        case Type::ping:
            if (frame.has(http2::ack)) {
                on_ping_answered();
            } else {
                begin_control_frame(Type::ping, http2::ack, 0, frame.payload.size()).append(frame.payload);
            }
            break;
        default: break;  // Priorities and extensions are ignored.
    }
    return std::nullopt;
}

Http2Session::Outcome Http2Session::receive_on_stream(const Frame& frame) {
    if (is_idle(frame.stream)) return Violation{Error::protocol, "a frame is on a stream that has not begun"};
    Http2Channel* channel = find(frame.stream);
    if (const Outcome violation = on_stream_frame(frame, channel != nullptr)) return violation;
    if (frame.type == Type::data) {
        credit_connection(frame.payload.size() + frame.padding);
        if (channel != nullptr) channel->receive_data(frame);
    } else if (channel != nullptr) {
        channel->close(static_cast<Error>(http2::read_number(frame.payload)));
    }
    return std::nullopt;
}

Http2Session::Outcome Http2Session::begin_head(const Frame& frame) {
    const std::uint32_t id = frame.stream;
    const bool is_new = is_idle(id);
    if (is_new && (role_ == Role::client || id % 2 == 0))
        return Violation{Error::protocol, "a head is on a stream that the peer may not begin"};
    const Http2Channel* channel = is_new ? nullptr : find(id);
    if (channel != nullptr && channel->has_peer_ended_)
        return Violation{Error::stream_closed, "a head follows the end of its stream"};
    if (const Outcome violation = on_stream_frame(frame, is_new || channel != nullptr)) return violation;

    if (is_new) last_stream_ = id;
    if (is_new && !has_sent_goaway_) {
        if (open_streams_.size() < most_client_streams) {
            last_accepted_ = id;
            channel = open_streams_.emplace_back(OpenStream{id, on_new_stream(id)}).channel;
        } else {
            send_reset(id, Error::refused_stream);
        }
    }
    // A head that nobody wants still changes the compression table. Its fields must cost us nothing, since
    // one byte can stand for 4 KiB of them.
    block_ = spare_block ? std::move(spare_block) : std::make_unique<FieldBlock>();
    block_->begin(channel != nullptr && !channel->reset_ ? max_header_bytes() : 0);
    head_ends_stream_ = frame.has(http2::end_stream);
    return continue_head(frame);
}

Http2Session::Outcome Http2Session::continue_head(const Frame& frame) {
    if (!decoder_.decode(frame.payload, frame.has(http2::end_headers), *block_))
        return Violation{Error::compression, "a head cannot be decompressed"};
    if (!frame.has(http2::end_headers)) return std::nullopt;
    head_began_.reset();
    if (Http2Channel* channel = find(frame.stream)) channel->receive_head(*block_, head_ends_stream_);
    block_->end();
    spare_block = std::move(block_);
    return std::nullopt;
}

Http2Session::Outcome Http2Session::receive_settings(const Frame& frame) {
    if (frame.has(http2::ack)) {
        if (!std::exchange(are_settings_acknowledged_, true)) return std::nullopt;
        return Violation{Error::protocol, "an acknowledgement of settings that were not sent"};
    }
    if (!std::exchange(has_peer_settings_, true)) peer_max_streams_ = UINT32_MAX;
    const std::uint32_t old_window = peer_window_;
    for (std::string_view rest = frame.payload; !rest.empty(); rest.remove_prefix(http2::setting_size)) {
        const auto setting = static_cast<Setting>(http2::read_number(rest.substr(0, 2)));
        if (const Outcome violation = apply_setting(setting, http2::read_number(rest.substr(2, 4))))
            return violation;
    }
    if (peer_window_ != old_window) {
        for (const OpenStream& stream : open_streams_) {
            if (!stream.channel->add_to_window(std::int64_t{peer_window_} - old_window))
                return Violation{Error::flow_control, "a stream's window is too large"};
        }
    }
    begin_control_frame(Type::settings, http2::ack, 0, 0);
    on_settings();
    return std::nullopt;
}

Http2Session::Outcome Http2Session::apply_setting(Setting setting, std::uint32_t value) {
    bool is_valid = true;
    switch (setting) {
        case Setting::header_table_size: encoder_.limit_table(value); break;
        case Setting::max_concurrent_streams: peer_max_streams_ = value; break;
        case Setting::max_header_list_size: peer_max_head_ = value; break;
        case Setting::initial_window_size:
            if (value > http2::largest_number)
                return Violation{Error::flow_control, "a stream's window is too large"};
            peer_window_ = value;
            break;
        case Setting::max_frame_size: is_valid = value >= http2::largest_payload && value < 1 << 24; break;
        case Setting::enable_push: is_valid = value == 0 || (value == 1 && role_ == Role::server); break;
        case Setting::enable_connect_protocol:
        case Setting::no_rfc7540_priorities: is_valid = value <= 1; break;
    }
    return is_valid ? Outcome() : Violation{Error::protocol, "a setting has a value that is not allowed"};
}

Http2Session::Outcome Http2Session::receive_window_update(const Frame& frame) {
    const std::uint32_t increment = http2::read_number(frame.payload) & http2::largest_number;
    if (frame.stream != 0) {
        if (is_idle(frame.stream))
            return Violation{Error::protocol, "a frame is on a stream that has not begun"};
        Http2Channel* channel = find(frame.stream);
        if (channel == nullptr) return std::nullopt;
        if (increment == 0) channel->reject(Error::protocol, "a window grows by 0");
        if (!channel->add_to_window(increment))
            channel->reject(Error::flow_control, "the stream's window is too large");
        return std::nullopt;
    }
    if (increment == 0) return Violation{Error::protocol, "a window grows by 0"};
    send_window_ += increment;
    if (send_window_ > http2::largest_number)
        return Violation{Error::flow_control, "the connection's window is too large"};
    return std::nullopt;
}

void Http2Session::receive_goaway(const Frame& frame) {
    const std::uint32_t last = http2::read_number(frame.payload.substr(0, 4)) & http2::largest_number;
    has_received_goaway_ = true;
    on_goaway(last, static_cast<Error>(http2::read_number(frame.payload.substr(4, 4))));
    if (role_ == Role::server) return;
    channels_.for_each([last](Http2Channel& channel) {
        if (channel.id() == 0 || channel.id() > last) channel.close(Error::refused_stream);
    });
}

void Http2Session::credit_connection(std::size_t size) {
    uncredited_ += static_cast<std::uint32_t>(size);
    if (uncredited_ >= connection_window / 2) send_window_update(0, std::exchange(uncredited_, 0));
}

Buffer& Http2Session::begin_control_frame(Type type, std::uint8_t flags, std::uint32_t stream,
                                          std::size_t size) {
    ++unsent_control_frames_;
    Buffer& out = connection_.output();
    http2::write_frame_header(out, type, flags, stream, size);
    return out;
}

void Http2Session::send_window_update(std::uint32_t stream, std::uint32_t increment) {
    if (!is_finished_) http2::write_number(begin_control_frame(Type::window_update, 0, stream, 4), increment);
}

void Http2Session::send_reset(std::uint32_t stream, Error error) {
    http2::write_number(begin_control_frame(Type::rst_stream, 0, stream, 4),
                        static_cast<std::uint32_t>(error));
}

void Http2Session::ping() {
    constexpr std::string_view payload("\0\0\0\0\0\0\0\0", 8);
    if (!is_finished_) begin_control_frame(Type::ping, 0, 0, payload.size()).append(payload);
}

void Http2Session::send_goaway(std::uint32_t last_stream, Error error, std::string_view problem) {
    if (is_finished_ || termination_) return;
    Buffer& out = begin_control_frame(Type::goaway, 0, 0, 8 + problem.size());
    http2::write_number(out, last_stream);
    http2::write_number(out, static_cast<std::uint32_t>(error));
    out.append(problem);
    send_soon();
}

void Http2Session::announce_shutdown() {
    send_goaway(http2::largest_number, Error::none);
}

void Http2Session::go_away() {
    send_goaway(last_accepted_, Error::none);
    has_sent_goaway_ = true;
}

void Http2Session::terminate(Violation reason) {
    send_goaway(last_accepted_, reason.error, reason.problem);
    if (!termination_) termination_ = reason;
}

Http2Turn* Http2Session::next_turn() {
    if (!with_heads_.empty()) return &with_heads_.front();
    if (!to_open_.empty() && open_streams_.size() < peer_max_streams_) return &to_open_.front();
    if (!without_window_.empty() && send_window_ > 0) return &without_window_.front();
    return with_bodies_.empty() ? nullptr : &with_bodies_.front();
}

void Http2Session::gather_output() {
    while (!is_finished_ && !termination_ && connection_.is_open() && !connection_.is_congested()) {
        Http2Turn* turn = next_turn();
        if (turn == nullptr) return;
        turn->unlink();
        static_cast<Http2Channel*>(turn)->take_turn();
    }
}

void Http2Session::on_drained() {
    unsent_control_frames_ = 0;
    send_soon();
}

void Http2Session::run_task() {
    gather_output();
    const bool is_over = termination_ || ((has_sent_goaway_ || has_received_goaway_) && channels_.empty());
    if (!is_over || std::exchange(is_finished_, true)) return;
    if (termination_ && termination_->error != Error::none) on_violation(termination_->problem);
    on_finished();
}

bool Http2Session::may_open_stream() const {
    return !is_finished_ && !termination_ && !has_received_goaway_ && last_stream_ < last_stream_to_take;
}

Http2Channel* Http2Session::find(std::uint32_t id) const {
    const auto found = std::ranges::lower_bound(open_streams_, id, {}, &OpenStream::id);
    return found != open_streams_.end() && found->id == id ? found->channel : nullptr;
}

/// Gives a client's stream its ID.
std::uint32_t Http2Session::open(Http2Channel& channel) {
    last_stream_ = (last_stream_ + 1) | 1;
    open_streams_.push_back({last_stream_, &channel});
    return last_stream_;
}

void Http2Session::forget(std::uint32_t id) {
    if (id != 0) open_streams_.erase(std::ranges::lower_bound(open_streams_, id, {}, &OpenStream::id));
    send_soon();
}

void Http2Session::abandon_streams() {
    is_finished_ = true;
    while (!channels_.empty()) channels_.front().close(Error::cancel);
}

}  // namespace evenkeel::http
