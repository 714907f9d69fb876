#include "evenkeel/http/client.h"

#include <algorithm>

#include "evenkeel/base/base64.h"
#include "evenkeel/base/text.h"
#include "evenkeel/base/uri.h"

namespace evenkeel::http {
namespace {

std::string basic_authorization(const std::string& credentials) {
    const std::string text =
        percent_decoded(credentials) + (credentials.find(':') == std::string::npos ? ":" : "");
    return "Basic " + to_base64(text);
}

bool has_field(const config::Headers& fields, std::string_view name) {
    return std::ranges::any_of(fields,
                               [&](const auto& field) { return equals_ignoring_case(field.first, name); });
}

}  // namespace

std::string_view Client::Response::field(std::string_view name) const {
    const auto found = std::ranges::find_if(
        fields, [&](const auto& each) { return equals_ignoring_case(each.first, name); });
    return found != fields.end() ? found->second : std::string_view();
}

void Client::configure(const config::Url& url, config::Headers headers,
                       const std::optional<config::File>& ca) {
    const tls::Credentials trusted = config::CredentialFiles{ca, {}, {}}.contents();
    configure(url, std::move(headers),
              url.scheme == "https" ? std::make_shared<tls::ClientContext>(trusted) : nullptr);
}

void Client::configure(const config::Url& url, config::Headers headers,
                       std::shared_ptr<const tls::ClientContext> context) {
    const bool uses_tls = url.scheme == "https";
    server_ = url.address;
    headers_ = std::move(headers);
    const auto add_default = [&](const std::string& name, const std::string& value) {
        if (!has_field(headers_, name)) headers_[name] = value;
    };
    add_default("Host", server_.port == (uses_tls ? 443 : 80) ? server_.url_host() : server_.to_string());
    add_default("User-Agent", "evenkeel");
    if (!url.credentials.empty()) add_default("Authorization", basic_authorization(url.credentials));
    tls_ = uses_tls ? std::make_shared<tls::Client>(tls::Target{std::move(context), server_.host}) : nullptr;
}

void Client::send(const Request& request, const std::vector<IpAddress>& addresses) {
    timer_.expire_in(addresses.empty() ? 0s : time_limit);
    if (addresses.empty()) return;
    const std::string length = std::to_string(request.body.size());
    RequestHead head;
    head.method = request.method;
    head.target = request.target;
    for (const auto& [name, value] : headers_) head.fields.push_back({name, value});
    for (const auto& [name, value] : request.fields) {
        if (!has_field(headers_, name)) head.fields.push_back({name, value});
    }
    if (request.method == "POST") head.fields.push_back({"Content-Length", length});

    response_ = {};
    largest_reply_ = request.largest_reply;
    reads_errors_ = request.reads_errors;
    stream_ = &dial(loop_, {SocketAddress(addresses[turn_ % addresses.size()], server_.port), tls_},
                    config::HttpVersion::http1, *this, largest_own_head);
    stream_->send_head(head);
    stream_->send_body(request.body);
    stream_->send_end({});
}

void Client::on_response_head(const ResponseHead& head) {
    response_.status = head.status;
    for (const Field& field : head.fields) response_.fields.emplace_back(field.name, field.value);
    if (largest_reply_ == 0 || (head.status / 100 != 2 && !reads_errors_)) finish(std::move(response_));
}

void Client::on_response_body(std::string_view data) {
    response_.body += data;
    if (response_.body.size() > largest_reply_)
        finish(Response{.status = response_.status, .is_too_large = true});
}

void Client::on_timer() {
    if (stream_ == nullptr) return finish(Error{"the name does not resolve"});
    finish(Error{(response_.status == 0 ? "no response within " : "no whole response within ") +
                 format_duration(time_limit)});
}

void Client::finish(Result<Response> result) {
    disconnect();
    response_ = {};
    on_response_(std::move(result));
}

void Client::disconnect() {
    timer_.cancel();
    if (stream_ != nullptr) std::exchange(stream_, nullptr)->discard();
}

}  // namespace evenkeel::http
