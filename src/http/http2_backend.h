#pragma once

#include <optional>

#include "evenkeel/event/timer.h"
#include "evenkeel/http/connection_pool.h"
#include "evenkeel/http/http2_session.h"

namespace evenkeel::http {

/// An HTTP/2 connection to a backend. It owns itself, and closes once it has no streams and no pool wants it.
class Http2Backend final : public Link<Http2Backend>, public event::Disposable, Http2Session {
public:
    /// What RFC 9113, 6.5.2 recommends as the least.
    static constexpr std::uint32_t usual_stream_limit = 100;

    /// `presumed_stream_limit` stands until the backend names its own. One that `isolates` has one stream at
    /// a time.
    Http2Backend(event::Loop& loop, const net::Destination& destination, Duration keep_for,
                 std::uint32_t presumed_stream_limit = usual_stream_limit, bool isolates = false);
    ~Http2Backend() override;

    std::uint32_t stream_limit() const;
    bool has_settings() const { return has_settings_; }
    std::optional<std::size_t> head_limit() const;
    bool isolates() const { return isolates_; }
    bool has_room() const;
    BackendStream& open_stream(BackendEvents& events, std::size_t max_header_bytes);

    /// It takes no more streams.
    void retire();

private:
    class Stream;

    // Its place in a pool, and not among the loop's tasks.
    using Link<Http2Backend>::is_linked;
    using Link<Http2Backend>::unlink;

    void on_goaway(std::int32_t last_accepted, std::uint32_t error_code) override;
    void on_settings() override;
    void on_message_frame() override { pings_in_a_row_ = 0; }
    void on_violation(std::string_view problem) override;
    void on_finished() override { close({}); }
    std::size_t max_header_bytes() const override { return max_header_bytes_; }

    std::size_t on_data(std::string_view input) override;
    void on_eof() override { close({}); }
    void on_error(const net::Fault& fault) override { close(fault); }
    void on_connected() override;

    bool make_way_for(Trailers trailers);
    bool is_backed_up() const;
    void expect_an_answer();
    bool may_be_computing();
    void on_silence();
    void doubt();
    void note_stream_over();
    void let_go();
    void close(const net::Fault& fault);

    event::Timer idle_timer_;
    event::Timer silence_timer_;
    std::optional<net::Fault> fault_;  ///< Set once it is closed.
    std::string violation_;
    std::size_t max_header_bytes_ = 0;
    std::uint64_t reads_ = 0;
    std::uint32_t streams_ = 0;
    std::uint32_t presumed_stream_limit_;
    Duration keep_for_{};
    bool is_secure_;
    bool isolates_;
    Duration last_ping_at_{};
    int pings_in_a_row_ = 0;  ///< Since the backend last sent a head or some of a body.
    bool awaits_ping_ = false;
    bool is_in_doubt_ = false;  ///< It has been silent since a request, and takes no others meanwhile.
    bool has_settings_ = false;
    bool has_protested_ = false;  ///< The backend has sent GOAWAY with an error.
    bool has_answered_ = false;
    bool has_had_its_fill_ = false;  ///< The backend has taken some streams, and wants no more.
    bool is_going_away_ = false;
    bool has_reported_fault_ = false;
    bool is_let_go_ = false;
};

}  // namespace evenkeel::http
