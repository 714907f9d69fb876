#include "evenkeel/http/http2_session.h"

#include <array>
#include <new>

#include "http2_channel.h"

namespace evenkeel::http {
namespace {

/// The most that one stream can make us hold beyond its 64 KiB of output. It is also the most that a stream
/// carries per round trip.
constexpr std::uint32_t stream_window = 256 << 10;
/// It is credited as bytes arrive, so a stream that is held back holds up no other.
constexpr std::int32_t connection_window = 16 << 20;
/// A peer that provokes this many frames without reading them is flooding us.
constexpr std::size_t most_queued_frames = 2000;
constexpr std::size_t frame_head = 9;

/// A head mostly arrives within one read, so a thread's connections take turns with one block.
thread_local std::unique_ptr<FieldBlock> spare_block;

SessionMemory& memory_at(void* pointer) {
    return *static_cast<SessionMemory*>(pointer);
}

nghttp2_mem allocator_on(SessionMemory& memory) {
    return {&memory, [](std::size_t size, void* self) { return memory_at(self).allocate(size); },
            [](void* block, void* self) { memory_at(self).release(block); },
            [](std::size_t count, std::size_t size, void* self) {
                return memory_at(self).allocate_zeroed(count, size);
            },
            [](void* block, std::size_t size, void* self) { return memory_at(self).resize(block, size); }};
}

std::string_view view_of(const std::uint8_t* bytes, std::size_t size) {
    return {reinterpret_cast<const char*>(bytes), size};
}

bool ends_stream(const nghttp2_frame& frame) {
    return (frame.hd.type == NGHTTP2_HEADERS || frame.hd.type == NGHTTP2_DATA) &&
           (frame.hd.flags & NGHTTP2_FLAG_END_STREAM) != 0;
}

}  // namespace

struct Http2Session::Callbacks {
    static Http2Session& self(void* pointer) { return *static_cast<Http2Session*>(pointer); }

    static Http2Channel* channel(nghttp2_session* session, std::int32_t id) {
        return static_cast<Http2Channel*>(nghttp2_session_get_stream_user_data(session, id));
    }

    static int on_begin_frame(nghttp2_session* /*session*/, const nghttp2_frame_hd* head, void* pointer) {
        Http2Session& owner = self(pointer);
        if (head->type != NGHTTP2_CONTINUATION) owner.head_began_.reset();
        if (head->type == NGHTTP2_HEADERS) owner.head_began_ = owner.loop().running_time();
        return 0;
    }

    static int on_begin_headers(nghttp2_session* session, const nghttp2_frame* frame, void* pointer) {
        Http2Session& owner = self(pointer);
        if (!owner.block_)
            owner.block_ = spare_block ? std::move(spare_block) : std::make_unique<FieldBlock>();
        owner.block_->begin(owner.max_header_bytes());
        if (frame->hd.type != NGHTTP2_HEADERS || frame->headers.cat != NGHTTP2_HCAT_REQUEST) return 0;
        // Otherwise nghttp2 sends one response after another, and a small one waits behind any download.
        constexpr nghttp2_extpri take_turns{NGHTTP2_EXTPRI_DEFAULT_URGENCY, 1};
        nghttp2_session_change_extpri_stream_priority(session, frame->hd.stream_id, &take_turns, 1);
        nghttp2_session_set_stream_user_data(session, frame->hd.stream_id,
                                             owner.on_new_stream(frame->hd.stream_id));
        return 0;
    }

    static int on_header(nghttp2_session* /*session*/, const nghttp2_frame* /*frame*/,
                         const std::uint8_t* name, std::size_t name_size, const std::uint8_t* value,
                         std::size_t value_size, std::uint8_t flags, void* pointer) {
        self(pointer).block_->add(view_of(name, name_size), view_of(value, value_size),
                                  (flags & NGHTTP2_NV_FLAG_NO_INDEX) != 0);
        return 0;
    }

    /// nghttp2 would drop such a field and carry on, which changes the message.
    static int on_invalid_header(nghttp2_session* /*session*/, const nghttp2_frame* /*frame*/,
                                 const std::uint8_t* /*name*/, std::size_t /*name_size*/,
                                 const std::uint8_t* /*value*/, std::size_t /*value_size*/,
                                 std::uint8_t /*flags*/, void* pointer) {
        self(pointer).block_->note_bad_field();
        return 0;
    }

    static int on_frame(nghttp2_session* session, const nghttp2_frame* frame, void* pointer) {
        Http2Session& owner = self(pointer);
        owner.head_began_.reset();
        if (frame->hd.type == NGHTTP2_GOAWAY)
            owner.on_goaway(frame->goaway.last_stream_id, frame->goaway.error_code);
        if (frame->hd.type == NGHTTP2_SETTINGS && (frame->hd.flags & NGHTTP2_FLAG_ACK) == 0)
            owner.on_settings();
        if (frame->hd.type == NGHTTP2_HEADERS || frame->hd.type == NGHTTP2_DATA) owner.on_message_frame();
        if (frame->hd.type == NGHTTP2_PING && (frame->hd.flags & NGHTTP2_FLAG_ACK) != 0)
            owner.on_ping_answered();
        Http2Channel* stream = channel(session, frame->hd.stream_id);
        if (stream == nullptr) return 0;
        if (frame->hd.type == NGHTTP2_HEADERS) {
            stream->on_head(*owner.block_, ends_stream(*frame));
            owner.block_->end();
            spare_block = std::move(owner.block_);
        } else if (ends_stream(*frame)) {
            stream->on_end();
        }
        return 0;
    }

    static int on_invalid_frame(nghttp2_session* session, const nghttp2_frame* frame, int error,
                                void* pointer) {
        self(pointer).head_began_.reset();
        if (Http2Channel* stream = channel(session, frame->hd.stream_id))
            stream->problem_ = nghttp2_strerror(error);
        return 0;
    }

    static int on_data(nghttp2_session* session, std::uint8_t /*flags*/, std::int32_t id,
                       const std::uint8_t* data, std::size_t size, void* /*pointer*/) {
        nghttp2_session_consume_connection(session, size);
        if (Http2Channel* stream = channel(session, id)) stream->receive(view_of(data, size));
        return 0;
    }

    static int send_data(nghttp2_session* /*session*/, nghttp2_frame* /*frame*/, const std::uint8_t* head,
                         std::size_t size, nghttp2_data_source* source, void* pointer) {
        Http2Session& owner = self(pointer);
        Http2Channel& stream = *static_cast<Http2Channel*>(source->ptr);
        Buffer& out = owner.connection_.output();
        out.append(view_of(head, frame_head));
        out.append(stream.output_.view().substr(0, size));
        stream.output_.consume(size);
        stream.last_sent_at_ = owner.loop().running_time();
        if (stream.output_.empty()) owner.drained_.push_back(&stream);
        return owner.connection_.is_congested() ? NGHTTP2_ERR_PAUSE : 0;
    }

    static int on_frame_sent(nghttp2_session* session, const nghttp2_frame* frame, void* pointer) {
        Http2Session& owner = self(pointer);
        if (frame->hd.type == NGHTTP2_GOAWAY && frame->goaway.error_code != NGHTTP2_NO_ERROR) {
            const std::string_view detail = view_of(frame->goaway.opaque_data, frame->goaway.opaque_data_len);
            owner.on_violation(detail.empty() ? nghttp2_http2_strerror(frame->goaway.error_code) : detail);
        }
        Http2Channel* stream = channel(session, frame->hd.stream_id);
        if (stream == nullptr) return 0;
        stream->has_sent_head_ |= frame->hd.type == NGHTTP2_HEADERS;
        if (!ends_stream(*frame)) return 0;
        stream->has_sent_end_ = true;
        owner.drained_.push_back(stream);
        return 0;
    }

    /// Otherwise the stream would stay open, with a head that never comes.
    static int on_frame_unsent(nghttp2_session* session, const nghttp2_frame* frame, int error,
                               void* /*pointer*/) {
        Http2Channel* stream = channel(session, frame->hd.stream_id);
        if (stream != nullptr && frame->hd.type == NGHTTP2_HEADERS &&
            frame->headers.cat != NGHTTP2_HCAT_REQUEST && error == NGHTTP2_ERR_FRAME_SIZE_ERROR)
            stream->reset(NGHTTP2_INTERNAL_ERROR);
        return 0;
    }

    static int on_stream_closed(nghttp2_session* session, std::int32_t id, std::uint32_t error_code,
                                void* /*pointer*/) {
        if (Http2Channel* stream = channel(session, id)) {
            nghttp2_session_set_stream_user_data(session, id, nullptr);
            stream->close(error_code);
        }
        return 0;
    }

    static const nghttp2_session_callbacks* table() {
        static const nghttp2_session_callbacks* const made = [] {
            nghttp2_session_callbacks* callbacks = nullptr;
            if (nghttp2_session_callbacks_new(&callbacks) != 0) throw std::bad_alloc();
            nghttp2_session_callbacks_set_on_begin_frame_callback(callbacks, on_begin_frame);
            nghttp2_session_callbacks_set_on_begin_headers_callback(callbacks, on_begin_headers);
            nghttp2_session_callbacks_set_on_header_callback(callbacks, on_header);
            nghttp2_session_callbacks_set_on_invalid_header_callback(callbacks, on_invalid_header);
            nghttp2_session_callbacks_set_on_frame_recv_callback(callbacks, on_frame);
            nghttp2_session_callbacks_set_on_invalid_frame_recv_callback(callbacks, on_invalid_frame);
            nghttp2_session_callbacks_set_on_data_chunk_recv_callback(callbacks, on_data);
            nghttp2_session_callbacks_set_send_data_callback(callbacks, send_data);
            nghttp2_session_callbacks_set_on_frame_send_callback(callbacks, on_frame_sent);
            nghttp2_session_callbacks_set_on_frame_not_send_callback(callbacks, on_frame_unsent);
            nghttp2_session_callbacks_set_on_stream_close_callback(callbacks, on_stream_closed);
            return callbacks;
        }();
        return made;
    }

    static const nghttp2_option* make_options(bool awaits_settings) {
        nghttp2_option* option = nullptr;
        if (nghttp2_option_new(&option) != 0) throw std::bad_alloc();
        nghttp2_option_set_no_auto_window_update(option, 1);
        nghttp2_option_set_no_closed_streams(option, 1);
        nghttp2_option_set_max_send_header_block_length(option,
                                                        32 << 20);  // `max_header_bytes` is the limit.
        nghttp2_option_set_no_rfc9113_leading_and_trailing_ws_validation(option, 1);
        if (awaits_settings) nghttp2_option_set_peer_max_concurrent_streams(option, 0);
#ifdef EVENKEEL_NGHTTP2_LIMITS
        nghttp2_option_set_stream_reset_rate_limit(option, UINT32_MAX,
                                                   UINT32_MAX);  // Ours counts more kinds.
        nghttp2_option_set_max_continuations(option, 64);
#endif
        return option;
    }

    static const nghttp2_option* options(bool awaits_settings) {
        static const std::array made{make_options(false), make_options(true)};
        return made.at(awaits_settings ? 1 : 0);
    }
};

Http2Session::Http2Session(event::Loop& loop, Role role, bool awaits_settings)
    : connection_(loop, *this), session_(nullptr, nghttp2_session_del), role_(role) {
    nghttp2_session* made = nullptr;
    const auto make = role == Role::server ? nghttp2_session_server_new3 : nghttp2_session_client_new3;
    nghttp2_mem allocator = allocator_on(memory_);
    if (role == Role::client) memory_.seal();  // An idle one is soon closed.
    if (make(&made, Callbacks::table(), this, Callbacks::options(awaits_settings), &allocator) != 0)
        throw std::bad_alloc();
    memory_.seal();
    session_.reset(made);
}

Http2Session::~Http2Session() = default;

void Http2Session::announce_settings() {
    std::vector<nghttp2_settings_entry> settings{{NGHTTP2_SETTINGS_INITIAL_WINDOW_SIZE, stream_window}};
    if (role_ == Role::server) {
        settings.insert(settings.end(), {{NGHTTP2_SETTINGS_NO_RFC7540_PRIORITIES, 1},
                                         {NGHTTP2_SETTINGS_MAX_CONCURRENT_STREAMS, most_client_streams},
                                         {NGHTTP2_SETTINGS_MAX_HEADER_LIST_SIZE,
                                          static_cast<std::uint32_t>(max_header_bytes())}});
    } else {
        // Only with the old priorities do a client's uploads take turns. A backend connection serves
        // listeners with differing limits on heads, so it announces none.
        settings.push_back({NGHTTP2_SETTINGS_ENABLE_PUSH, 0});
    }
    nghttp2_submit_settings(session(), NGHTTP2_FLAG_NONE, settings.data(), settings.size());
    connection_.limit_unsent_bytes();
    nghttp2_session_set_local_window_size(session(), NGHTTP2_FLAG_NONE, 0, connection_window);
    send_soon();
}

std::size_t Http2Session::on_data(std::string_view input) {
    if (is_finished_) return input.size();
    const ssize_t result = nghttp2_session_mem_recv(
        session(), reinterpret_cast<const std::uint8_t*>(input.data()), input.size());
    const bool is_flood =
        nghttp2_session_get_outbound_queue_size(session()) > most_queued_frames + 2 * most_client_streams;
    if (result < 0 || (is_flood && connection_.is_congested())) {
        on_violation(result < 0 ? nghttp2_strerror(static_cast<int>(result))
                                : "it provokes frames and does not read them");
        is_finished_ = true;
        on_finished();
    }
    send_soon();
    return input.size();
}

void Http2Session::gather_output() {
    while (connection_.is_open() && !connection_.is_congested()) {
        const std::uint8_t* bytes = nullptr;
        const ssize_t size = nghttp2_session_mem_send(session(), &bytes);
        if (size <= 0) break;
        memory_.note_output(bytes);
        connection_.output().append(view_of(bytes, static_cast<std::size_t>(size)));
    }
}

void Http2Session::run_task() {
    if (is_finished_) return;
    gather_output();
    // They are disposed of no sooner than the end of the turn, so these pointers are good.
    for (std::size_t i = 0; i < drained_.size(); ++i)
        drained_[i]->on_output_drained();  // NOLINT(modernize-loop-convert): it can grow.
    drained_.clear();
    if (is_finished_ || nghttp2_session_want_read(session()) != 0 ||
        nghttp2_session_want_write(session()) != 0)
        return;
    is_finished_ = true;
    on_finished();
}

void Http2Session::ping() {
    nghttp2_submit_ping(session(), NGHTTP2_FLAG_NONE, nullptr);
    send_soon();
}

void Http2Session::terminate(std::uint32_t error_code) {
    nghttp2_session_terminate_session(session(), error_code);
    send_soon();
}

void Http2Session::shrink() {
    if (channels_.empty() && nghttp2_session_want_write(session()) == 0) memory_.shrink();
}

void Http2Session::abandon_streams() {
    is_finished_ = true;
    while (!channels_.empty()) channels_.front().close(NGHTTP2_CANCEL);
}

}  // namespace evenkeel::http
