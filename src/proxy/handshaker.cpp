#include "handshaker.h"

#include <algorithm>

#include "evenkeel/http/server.h"
#include "evenkeel/tls/client_hello.h"

namespace evenkeel::proxy {
namespace {

constexpr std::string_view plain_http_refusal =
    "HTTP/1.1 400 Bad Request\r\nContent-Type: text/plain; charset=utf-8\r\nContent-Length: 61\r\n"
    "Proxy-Status: evenkeel; error=http_request_error\r\nConnection: close\r\n\r\n"
    "Bad Request: plain HTTP was sent to a TLS port; use https://\n";

bool routes_by_name(const config::Listener& listener) {
    return listener.protocol == config::Protocol::tcp &&
           std::ranges::any_of(listener.routes,
                               [](const config::Route& route) { return !route.sni.empty(); });
}

}  // namespace

bool Handshaker::is_needed(const config::Listener& listener) {
    return listener.accept_proxy_protocol || listener.tls || routes_by_name(listener);
}

Handshaker::Handshaker(Frontend& frontend, const IpAddress& peer)
    : frontend_(frontend),
      peer_(peer),
      connection_(frontend.worker().loop(), *this),
      timer_(frontend.worker().loop(), event::Callback::to<&Handshaker::on_timeout>(this)) {}

void Handshaker::start(net::Transport transport) {
    const config::Listener& listener = frontend_.settings();
    connection_.adopt(std::move(transport));
    deadline_ = connection_.loop().running_time() + listener.header_timeout;
    timer_.expire_at(deadline_);
    if (listener.accept_proxy_protocol && any_contains(listener.trusted_proxies, peer_)) {
        stage_ = Stage::proxy_header;
    } else {
        read_hello();
    }
}

void Handshaker::drain() {
    timer_.expire_at(std::min(deadline_, connection_.loop().running_time() + http::last_request_grace));
}

std::size_t Handshaker::on_data(std::string_view input) {
    if (stage_ == Stage::refusing) return input.size();
    received_ += input;
    if (stage_ == Stage::proxy_header) {
        read_proxy_header();
    } else {
        read_hello();
    }
    return input.size();
}

void Handshaker::read_proxy_header() {
    const Result<net::ProxyHeader> header = net::read_proxy_header(received_);
    if (!header) {
        fail(header.error().message);
        return;
    }
    if (header->size == 0) return;
    if (const std::optional<net::Endpoints>& endpoints = header->endpoints) {
        connection_.speak_for(*endpoints);
        peer_ = endpoints->source.ip();
    }
    received_.erase(0, header->size);
    stage_ = Stage::hello;
    read_hello();
}

void Handshaker::read_hello() {
    const std::shared_ptr<const tls::ServerContext>& context = frontend_.tls_context();
    if (!context) {
        const std::optional<std::string> name =
            routes_by_name(frontend_.settings()) ? tls::read_server_name(received_) : "";
        if (name) hand_over(*name);
    } else if (received_.empty()) {
        return;
    } else if (frontend_.settings().protocol == config::Protocol::http && received_.front() >= 'A' &&
               received_.front() <= 'Z') {
        frontend_.log_client_error(peer_, "it sent plain HTTP to a TLS port");
        refuse(plain_http_refusal);
    } else {
        stage_ = Stage::handshake;
        connection_.accept_tls(context, std::exchange(received_, {}));
    }
}

void Handshaker::on_connected() {
    if (connection_.tls()->is_challenge()) {
        refuse();
    } else {
        hand_over(connection_.tls()->server_name());
    }
}

void Handshaker::refuse(std::string_view last_words) {
    stage_ = Stage::refusing;
    connection_.output().append(last_words);
    connection_.end_output();
    drain();
}

void Handshaker::hand_over(std::string_view server_name) {
    timer_.cancel();
    frontend_.replace(*this, frontend_.serve(connection_.detach(received_), peer_, server_name));
}

/// A client that never sent a byte is a port check, and not worth a log line.
void Handshaker::on_eof() {
    fail(stage_ == Stage::refusing || received_.empty() ? "" : "it left in the middle of its greeting");
}

void Handshaker::on_error(const net::Fault& fault) {
    fail(stage_ == Stage::handshake ? "its TLS handshake failed: " + std::string(fault.tls_problem) : "");
}

void Handshaker::on_timeout() {
    const bool is_silent = stage_ != Stage::handshake && received_.empty();
    fail(stage_ == Stage::refusing || is_silent ? "" : "its greeting took longer than header_timeout");
}

void Handshaker::fail(std::string_view problem) {
    if (!problem.empty()) frontend_.log_client_error(peer_, problem);
    disconnect();
}

void Handshaker::disconnect() {
    timer_.cancel();
    connection_.close();
    frontend_.remove_client(*this);
}

}  // namespace evenkeel::proxy
