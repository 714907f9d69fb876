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

    /// Only a trusted connection takes new streams. Any input makes it trusted again.
    enum class Liveness : std::uint8_t {
        trusted,
        suspect,  ///< It has been silent since a request, and it is too soon for another PING.
        pinged,
    };
    /// The worst that the backend has sent.
    enum class Goaway : std::uint8_t { none, graceful, with_error };

    // Its place in a pool, and not among the loop's tasks.
    using Link<Http2Backend>::is_linked;
    using Link<Http2Backend>::unlink;

    void on_goaway(std::uint32_t last_accepted, http2::Error error) override;
    void on_settings() override;
    Outcome on_stream_frame(const http2::Frame& frame, bool is_open) override;
    void on_violation(std::string_view problem) override;
    void on_finished() override;
    std::size_t max_header_bytes() const override { return max_header_bytes_; }

    std::size_t on_data(std::string_view input) override;
    void on_eof() override { close({}); }
    void on_error(const net::Fault& fault) override { close(fault); }
    void on_connected() override;

    bool prepare_for_trailers(Trailers trailers);
    bool is_backed_up() const;
    void expect_an_answer();
    bool may_be_computing();
    void on_silence();
    void check_liveness();
    void note_stream_over();
    void dispose();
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
    Liveness liveness_ = Liveness::trusted;
    Goaway goaway_ = Goaway::none;
    bool has_settings_ = false;
    bool has_answered_ = false;
    bool is_used_up_ = false;  ///< The backend has taken some streams, and wants no more.
    bool has_reported_fault_ = false;
    bool is_disposed_ = false;
};

}  // namespace evenkeel::http
