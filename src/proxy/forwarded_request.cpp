#include "forwarded_request.h"

#include <algorithm>
#include <array>
#include <optional>

#include "evenkeel/base/text.h"
#include "evenkeel/route/request_id.h"

namespace evenkeel::proxy {
namespace {

using http::Field;
using http::Name;

/// Copies a run of bytes, and moves views of it over to the copy.
class Relocation {
public:
    Relocation(std::string_view original, Buffer& copy) : from_(original.data()) {
        copy.append(original);
        to_ = copy.view().data();
    }

    std::string_view operator()(std::string_view view) const {
        return view.empty() ? std::string_view() : std::string_view(to_ + (view.data() - from_), view.size());
    }
    void append(const Field& field, std::vector<Field>& fields) const {
        fields.push_back(field);
        fields.back().name = (*this)(field.name);
        fields.back().value = (*this)(field.value);
    }

private:
    const char* from_;
    const char* to_;
};

bool is_connection_credential(std::string_view credentials) {
    return starts_with_ignoring_case(credentials, "NTLM ") ||
           starts_with_ignoring_case(credentials, "Negotiate ");
}

}  // namespace

void ForwardedRequest::assign(const http::RequestHead& head, const IpAddress& peer,
                              std::span<const Cidr> trusted_proxies, bool is_secure) {
    const Relocation relocate(head.bytes, head_bytes_);
    head_.method = relocate(head.method);
    head_.target = relocate(head.target);
    if (head.target.empty() && head.method == "OPTIONS") head_.target = "*";  // RFC 9112, 3.2.4
    head_.host = relocate(head.host);
    head_.upgrade = relocate(head.upgrade);
    head_.framing = head.framing;
    head_.content_length = head.content_length;
    head_.expects_continue = head.expects_continue;
    head_.keep_alive = true;
    has_ended_ = !http::has_body(head);
    is_whole_ = true;
    authenticates_connection_ = has_edits_ = has_routes_host_ = false;

    const bool trusted = any_contains(trusted_proxies, peer);
    bool has_proto = false;
    bool has_forwarded_host = false;
    std::optional<std::size_t> host_index;
    std::vector<Field>& fields = head_.fields;
    fields.clear();
    for (const Field& field : head.fields) {
        switch (field.known) {
            case Name::host: host_index = fields.size(); break;
            case Name::authorization:
            case Name::proxy_authorization:
                authenticates_connection_ |= is_connection_credential(field.value);
                break;
            case Name::x_forwarded_for:
                // Joined into one line, because many servers read only the first or the last.
                if (trusted && !field.value.empty()) {
                    forwarded_for_.append(field.value);
                    forwarded_for_.append(", ");
                }
                continue;
            case Name::forwarded:
            case Name::x_forwarded_host:
            case Name::x_forwarded_proto:
                if (!trusted) continue;
                has_proto |= field.known == Name::x_forwarded_proto;
                has_forwarded_host |= field.known == Name::x_forwarded_host;
                break;
            default: break;
        }
        relocate.append(field, fields);
    }
    if (!host_index) fields.insert(fields.begin(), {"Host", {}, Name::host});
    host_index_ = host_index.value_or(0);

    IpAddress::Text peer_text;
    forwarded_for_.append(peer.format(peer_text));
    fields.push_back({"X-Forwarded-For", forwarded_for_.view(), Name::x_forwarded_for});
    if (!has_proto)
        fields.push_back({"X-Forwarded-Proto", is_secure ? "https" : "http", Name::x_forwarded_proto});
    if (!has_forwarded_host && !head_.host.empty()) {
        fields.push_back({"X-Forwarded-Host", head_.host, Name::x_forwarded_host});
    }
}

void ForwardedRequest::follow(const RouteMatch& match) {
    const route::Variables& request = match.request;
    if (!match.target.empty()) head_.target = new_target_ = match.target;
    const config::HeaderEdits* edits = request.route != nullptr ? &request.route->request_headers : nullptr;
    has_edits_ =
        (edits != nullptr && !edits->empty()) || !request.request_id.empty() || !match.identity.empty();
    if (!has_edits_) return;
    edits_ = FieldEdits(FieldEdits::Of::request);
    if (edits != nullptr) edits_.follow(*edits, request);
    edits_.set(match.identity);
    if (!request.request_id.empty())
        edits_.set(std::array{Field{route::request_id_field, request.request_id}});

    const char* clients_host = head_.fields[host_index_].value.data();
    edits_.apply(head_.fields);
    const auto host = std::ranges::find(head_.fields, Name::host, &Field::known);
    host_index_ = static_cast<std::size_t>(host - head_.fields.begin());
    has_routes_host_ = host->value.data() != clients_host;
    if (has_routes_host_) head_.host = host->value;
}

void ForwardedRequest::clear() {
    head_bytes_.clear();
    forwarded_for_.clear();
    forget_body();
}

void ForwardedRequest::add_body(std::string_view data) {
    if (is_whole_) body_.append(data);
}

http::Trailers ForwardedRequest::add_end(http::Trailers trailers) {
    has_ended_ = true;
    if (has_edits_) {
        allowed_trailers_.clear();
        std::ranges::remove_copy_if(trailers, std::back_inserter(allowed_trailers_),
                                    [&](const Field& field) { return edits_.removes(field); });
        trailers = allowed_trailers_;
    }
    if (!is_whole_ || trailers.empty()) return trailers;
    const std::string_view last =
        trailers.back().value.empty() ? trailers.back().name : trailers.back().value;
    const Relocation relocate({trailers.front().name.data(), last.data() + last.size()}, trailer_bytes_);
    for (const Field& field : trailers) relocate.append(field, trailers_);
    return trailers;
}

void ForwardedRequest::forget_body() {
    is_whole_ = false;
    body_.clear();
    trailer_bytes_.clear();
    trailers_.clear();
}

void ForwardedRequest::send_to(http::BackendStream& backend) {
    backend.send_head(head_);
    if (!body_.empty()) backend.send_body(body_.view());
    if (has_ended_) backend.send_end(trailers_);
}

bool ForwardedRequest::is_idempotent() const {
    static constexpr std::array<std::string_view, 6> methods{"GET", "HEAD",   "OPTIONS",
                                                             "PUT", "DELETE", "TRACE"};
    return std::ranges::find(methods, head_.method) != methods.end();
}

}  // namespace evenkeel::proxy
