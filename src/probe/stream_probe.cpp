#include "stream_probe.h"

namespace evenkeel::probe {

StreamProbe::StreamProbe(event::Loop& loop, const Target& target, OnOutcome on_outcome)
    : Probe(loop, target, std::move(on_outcome)), connection_(loop, *this) {
    connection_.connect(target.destination());
}

std::size_t StreamProbe::on_data(std::string_view data) {
    if (!is_finished_) {
        input_ += data.substr(0, longest_input - input_.size());
        on_input();
    } else {
        ignored_bytes_ += data.size();
        if (ignored_bytes_ > longest_input) connection_.close();
    }
    return data.size();
}

void StreamProbe::on_eof() {
    if (!is_finished_) on_end();
    connection_.close();
}

void StreamProbe::on_error(const net::Fault& fault) {
    if (!is_finished_ && !input_.empty()) on_end();
    is_finished_ = true;
    fail(fault);
}

void StreamProbe::on_deadline() {
    const std::string before_connecting =
        connection_.is_shaking_hands() ? "the TLS handshake" : "a connection";
    if (!is_finished_) time_out(connection_.has_connected() ? awaited() : before_connecting);
    is_finished_ = true;
    connection_.close();
}

void StreamProbe::finish(Outcome outcome) {
    is_finished_ = true;
    if (connection_.is_open()) connection_.end_output();
    conclude(std::move(outcome));
}

}  // namespace evenkeel::probe
