#include "subrequest.h"

#include "exchange.h"

namespace evenkeel::proxy {

Subrequest::Subrequest(event::Loop& loop, const http::ClientStream& parent, event::Callback on_done)
    : loop_(loop),
      parent_(parent),
      on_done_(on_done),
      timer_(loop, event::Callback::to<&Subrequest::on_timeout>(this)) {}

void Subrequest::start(Downstream& downstream, const route::Variables& request, const RouteTarget& target) {
    if (parent_.accounting.entry != nullptr) accounting.entry = &log_entry_;
    body_timeout_ = target.pool->settings().response_timeout;
    downstream.frontend.worker().take_exchange().release()->begin(
        downstream, *this, {.request = request, .choice = {target}, .is_auth_check = true});
}

void Subrequest::cancel() {
    unlink();
    timer_.cancel();
    if (events_ != nullptr) std::exchange(events_, nullptr)->on_client_gone();
}

void Subrequest::copy_tries_to(access::Entry& entry) const {
    entry.backend = log_entry_.backend;
    entry.backend_name = log_entry_.backend_name;
    entry.backend_time = log_entry_.backend_time;
    entry.tries = log_entry_.tries;
    entry.tried = log_entry_.tried;
}

void Subrequest::send_head(const http::ResponseHead& head) {
    http::RequestHead fields;
    fields.fields = head.fields;
    response_ = {head.status, head_.emplace(fields).get().fields};
    timer_.expire_in(body_timeout_);
}

void Subrequest::send_body(std::string_view data) {
    if (!is_congested()) body_ += data;
    if (is_congested()) loop_.defer(*this);
}

void Subrequest::reply(const http::Reply& reply) {
    response_ = {.status = reply.status, .proxy_error = reply.proxy_error};
    has_ended_ = true;
    release();
}

void Subrequest::release() {
    events_ = nullptr;
    loop_.defer(*this);
}

void Subrequest::run_task() {
    cancel();
    if (is_congested()) {
        response_ = {.status = 502, .proxy_error = "http_response_body_size"};
    } else if (!has_ended_) {
        response_ = {.status = 502, .proxy_error = "http_response_incomplete"};
    } else {
        response_.body = body_;
    }
    on_done_();
}

}  // namespace evenkeel::proxy
