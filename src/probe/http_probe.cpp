#include <fmt/core.h>

#include <algorithm>

#include "evenkeel/base/text.h"
#include "evenkeel/http/connection_pool.h"
#include "search.h"
#include "types.h"

namespace evenkeel::probe {
namespace {

using Result = Outcome::Result;

/// A body no longer than this is read to its end though the probe is decided, so that the backend sees an
/// orderly close.
constexpr std::size_t short_body = 65536;

const http::Field* find_field(const std::vector<http::Field>& fields, std::string_view name) {
    const auto found = std::ranges::find_if(
        fields, [&](const http::Field& field) { return equals_ignoring_case(field.name, name); });
    return found == fields.end() ? nullptr : &*found;
}

http::RequestHead request_for(const Target& target) {
    http::RequestHead head;
    head.method = target.check->method;
    head.target = target.path;
    head.fields = fields_for(target);
    if (head.method == "POST" || head.method == "PUT" || head.method == "PATCH")
        head.fields.push_back({"Content-Length", "0"});
    return head;
}

/// Passes on an expected status, and on `contains` in the body.
class HttpProbe final : public Probe, http::BackendEvents {
public:
    HttpProbe(event::Loop& loop, const Target& target, OnOutcome on_outcome)
        : Probe(loop, target, std::move(on_outcome)),
          search_(check().contains.value_or("")),
          stream_(&http::dial(loop, target.destination(), target.protocol, *this, http::largest_own_head)),
          uses_tls_(target.tls.has_value()) {
        stream_->send_head(request_for(target));
        stream_->send_end({});
    }

    ~HttpProbe() override { hang_up(); }

private:
    void on_response_head(const http::ResponseHead& head) override {
        answer_ = fmt::format("status {}", head.status);
        if (!check().expect_status[static_cast<std::size_t>(head.status)]) {
            const http::Field* location = find_field(head.fields, "Location");
            const bool is_redirect = head.status / 100 == 3 && location != nullptr;
            decide(Result::failed,
                   answer_ + (is_redirect ? ", a redirect to " + excerpt(location->value, 100) +
                                                ", which probes do not follow"
                                          : ""));
        } else if (search_.is_found()) {
            decide(Result::passed, answer_);
        } else if (const http::Field* coding = find_field(head.fields, "Content-Encoding")) {
            answer_ += ", Content-Encoding " + excerpt(coding->value, 20);
        }
    }

    void on_response_body(std::string_view data) override {
        body_bytes_ += data.size();
        if (!is_decided_) {
            search_.feed(data);
            if (search_.is_found()) decide(Result::passed, answer_);
            if (search_.is_exhausted()) miss();
        }
        if (is_decided_ && body_bytes_ > short_body) hang_up();
    }

    void on_response_end(http::Trailers /*trailers*/) override {
        hang_up();
        if (!is_decided_) miss();
    }

    void on_backend_fault(const http::BackendFault& fault) override {
        if (fault.kind == http::BackendFault::Kind::connect) fail(fault.transport);
        conclude(Result::failed, fault.describe());
        hang_up();
    }

    void on_deadline() override {
        if (stream_ == nullptr) return;
        if (!stream_->is_connected()) time_out(uses_tls_ ? "a TLS connection" : "a connection");
        time_out(answer_.empty() ? "a response" : search_.describe_wanted() + " in the body");
        hang_up();
    }

    void miss() { decide(Result::failed, answer_ + "; the body does not match: " + search_.describe_miss()); }

    void decide(Result result, std::string cause) {
        is_decided_ = true;
        conclude(result, std::move(cause));
    }

    void hang_up() {
        if (stream_ != nullptr) std::exchange(stream_, nullptr)->discard();
    }

    Search search_;
    http::BackendStream* stream_;
    std::string answer_;
    std::size_t body_bytes_ = 0;
    bool uses_tls_;
    bool is_decided_ = false;
};

}  // namespace

std::vector<http::Field> fields_for(const Target& target) {
    std::vector<http::Field> fields;
    for (const auto& [name, value] : target.check->headers)
        fields.push_back({name, value, http1::recognise(name)});
    if (find_field(fields, "Host") == nullptr)
        fields.insert(fields.begin(), {"Host", target.host, http::Name::host});
    if (find_field(fields, "User-Agent") == nullptr) fields.push_back({"User-Agent", "evenkeel-probe"});
    return fields;
}

std::unique_ptr<Probe> start_http(event::Loop& loop, const Target& target, Probe::OnOutcome on_outcome) {
    return std::make_unique<HttpProbe>(loop, target, std::move(on_outcome));
}

}  // namespace evenkeel::probe
