#include "hedge.h"

namespace evenkeel::proxy {

Hedge::Hedge(event::Loop& loop, RequestContext& context, Attempt& first, Attempt::Owner& owner)
    : loop_(loop),
      context_(context),
      first_(first),
      second_(loop, context, owner),
      timer_(loop, event::Callback::to<&Hedge::on_delay_passed>(this)) {}

bool Hedge::suits(const RequestContext& context) {
    const http::RequestHead& head = context.request.head();
    return context.state.progress.upload_has_ended() &&
           context.state.progress.response == Progress::Response::awaited && context.request.is_whole() &&
           context.is_repeatable() && head.upgrade.empty() && head.method != "CONNECT" &&
           !context.state.authenticates_connection;
}

void Hedge::begin(upstream::HedgeDelay& delay) {
    route_ = &delay;
    began_ = loop_.running_time();
    const std::optional<Duration> fixed = context_.upstream().retry.hedge.delay;
    delay_ = fixed.value_or(delay.usual().value_or(Duration::max()));
    if (delay_ != Duration::max()) timer_.expire_in(delay_);
}

void Hedge::end() {
    timer_.cancel();
    second_.finish();
    is_racing_ = false;
}

void Hedge::on_delay_passed() {
    route_->note_late();
    if (!first_.is_active() || !first_.lease().is_interchangeable() || !suits(context_) ||
        route_->is_overloaded() || !context_.selector.select_for_hedge(second_.lease()))
        return;
    is_racing_ = second_.start(Attempt::Reuse::allowed);
    if (!is_racing_) second_.finish();
}

/// A rejection is what the client would have got anyway from the first backend, but from the second it may be
/// only that backend's fault.
bool Hedge::is_good_answer(Attempt& attempt) const {
    const auto status = static_cast<std::size_t>(attempt.facts().status);
    return !attempt.lease().has_failed() && status < 500 && !context_.upstream().retry.on.statuses[status] &&
           (&attempt == &first_ || !attempt.lease().is_rejected());
}

Attempt& Hedge::keep(Attempt& winner) {
    is_racing_ = false;
    other(winner).finish();
    return winner;
}

void Hedge::note_answer(Attempt& attempt) {
    timer_.cancel();
    if (attempt.lease().has_failed() || attempt.lease().is_rejected()) return;
    route_->record(loop_.running_time() - began_, attempt.lease().age() < delay_, loop_.now());
    if (&attempt == &second_) context_.selector.pool().count_hedge_won();
}

}  // namespace evenkeel::proxy
