#include "http_client.h"

#include "exchange.h"

namespace evenkeel::proxy {

http::ClientLimits HttpClient::limits() const {
    const config::Listener& settings = caller_.frontend.settings();
    return {static_cast<std::size_t>(settings.max_header_bytes), settings.header_timeout,
            settings.idle_timeout};
}

void HttpClient::on_request(http::ClientStream& stream, const http::RequestHead& head) {
    if (caller_.frontend.worker().is_turning_away()) {
        stream.reply({503, "Service Unavailable: the kill switch is on\n", "proxy_internal_response"});
        return;
    }
    if (!caller_.frontend.pool()) {
        stream.reply({404, "Not Found: no upstream serves this request\n", "destination_not_found"});
        return;
    }
    caller_.frontend.worker().take_exchange().release()->begin(caller_, stream, head);
}

void HttpClient::on_request_done(int status, Duration duration) {
    caller_.frontend.worker().note_work();
    RequestStats& stats = caller_.frontend.request_stats();
    stats.statuses.add(status);
    stats.durations.observe(duration);
}

void HttpClient::on_closed() {
    caller_.private_connection.reset();
    caller_.frontend.dismiss(*this);
}

}  // namespace evenkeel::proxy
