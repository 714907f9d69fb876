#pragma once

#include <string>
#include <string_view>

#include "evenkeel/net/connection.h"
#include "evenkeel/probe/probe.h"

namespace evenkeel::probe {

/// A probe that exchanges short messages over one connection.
class StreamProbe : public Probe, protected net::Connection::Handler {
protected:
    /// Of one reply.
    static constexpr std::size_t longest_input = 65536;

    StreamProbe(event::Loop& loop, const Target& target, OnOutcome on_outcome);

    /// `input_` has grown, to at most `longest_input`.
    virtual void on_input() = 0;
    /// The backend has closed.
    virtual void on_end() = 0;
    virtual std::string awaited() const = 0;
    void on_deadline() override;

    void send(std::string_view bytes) { connection_.output().append(bytes); }
    bool has_sent_all() const { return connection_.has_connected() && !connection_.has_output(); }
    /// Concludes, and lets the backend finish, so that it sees an orderly close.
    void finish(Outcome outcome);
    bool is_finished() const { return is_finished_; }

    std::string input_;

private:
    std::size_t on_data(std::string_view data) final;
    void on_eof() final;
    void on_error(const net::Fault& fault) final;

    net::Connection connection_;
    std::size_t ignored_bytes_ = 0;
    bool is_finished_ = false;
};

}  // namespace evenkeel::probe
