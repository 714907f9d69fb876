#include <fmt/format.h>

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

/// Whether `wanted` is empty, the whole value, or one of its parts between commas and semicolons.
bool has_element(std::string_view value, std::string_view wanted) {
    std::string parts(value);
    std::ranges::replace(parts, ';', ',');
    return wanted.empty() || value == wanted ||
           std::ranges::any_of(split(parts, ','),
                               [&](std::string_view part) { return trim(part) == wanted; });
}

/// Describes the first expected field that the response lacks.
std::optional<std::string> find_missing(const config::Headers& expected,
                                        const std::vector<http::Field>& fields) {
    constexpr std::size_t longest_quote = 60;
    for (const auto& wanted : expected) {
        const auto has_it = [&](const http::Field& field) {
            return equals_ignoring_case(field.name, wanted.first) && has_element(field.value, wanted.second);
        };
        if (std::ranges::any_of(fields, has_it)) continue;
        const http::Field* other = find_field(fields, wanted.first);
        if (other == nullptr) return "it lacks the header " + wanted.first;
        return wanted.first + ": " + describe_mismatch(excerpt(wanted.second, longest_quote), other->value);
    }
    return std::nullopt;
}

/// The head has views into `target` and `body_length`.
http::RequestHead request_for(const Target& target, const std::string& body_length) {
    http::RequestHead head;
    head.method = target.check->method;
    head.target = target.path;
    head.fields = fields_for(target);
    if (target.check->body || head.method == "POST" || head.method == "PUT" || head.method == "PATCH")
        head.fields.push_back({"Content-Length", body_length});
    if (target.check->body) {
        head.framing = http::Framing::length;
        head.content_length = target.check->body->size();
    }
    return head;
}

/// Passes on an expected status, with the expected headers and body.
class HttpProbe final : public Probe, http::BackendEvents {
public:
    HttpProbe(event::Loop& loop, const Target& target, OnOutcome on_outcome)
        : Probe(loop, target, std::move(on_outcome)),
          search_(check().contains.value_or("")),
          stream_(&http::dial(loop, target.destination(), target.protocol, *this, http::largest_own_head)),
          uses_tls_(target.tls.has_value()) {
        const std::string body = check().body.value_or("");
        stream_->send_head(request_for(target, std::to_string(body.size())));
        if (!body.empty()) stream_->send_body(body);
        stream_->send_end({});
    }

    ~HttpProbe() override { hang_up(); }

private:
    void on_response_head(const http::ResponseHead& head) override {
        answer_ = fmt::format("status {}", head.status);
        if (check().drain_status.value_or(config::Statuses())[static_cast<std::size_t>(head.status)]) {
            is_decided_ = true;
            conclude({.result = Result::passed, .cause = answer_, .asks_to_drain = true});
        } else if (!check().expect_status[static_cast<std::size_t>(head.status)]) {
            const http::Field* location = find_field(head.fields, "Location");
            const bool is_redirect = head.status / 100 == 3 && location != nullptr;
            decide(Result::failed,
                   answer_ + (is_redirect ? ", a redirect to " + excerpt(location->value, 100) +
                                                ", which probes do not follow"
                                          : ""));
        } else if (const std::optional<std::string> missing =
                       find_missing(check().expect_headers, head.fields)) {
            decide(Result::failed, answer_ + "; " + *missing);
        } else if (search_.is_found() && !check().expect_regex) {
            decide(Result::passed, answer_);
        } else if (const http::Field* coding = find_field(head.fields, "Content-Encoding")) {
            answer_ += ", Content-Encoding " + excerpt(coding->value, 20);
        }
    }

    void on_response_body(std::string_view data) override {
        body_bytes_ += data.size();
        if (!is_decided_) {
            search_.feed(data);
            if (check().expect_regex) body_ += data.substr(0, Search::limit - body_.size());
            if ((search_.is_found() && !check().expect_regex) || search_.is_exhausted()) judge_body();
        }
        if (is_decided_ && body_bytes_ > short_body) hang_up();
    }

    void on_response_end(http::Trailers /*trailers*/) override {
        hang_up();
        if (!is_decided_) judge_body();
    }

    void on_backend_fault(const http::BackendFault& fault) override {
        if (fault.kind == http::BackendFault::Kind::connect) fail(fault.transport);
        conclude(Result::failed, fault.describe());
        hang_up();
    }

    void on_deadline() override {
        if (stream_ == nullptr) return;
        if (!stream_->is_connected()) time_out(uses_tls_ ? "a TLS connection" : "a connection");
        const std::string of_body =
            search_.is_found() ? "the end of the body" : search_.describe_wanted() + " in the body";
        time_out(answer_.empty() ? "a response" : of_body);
        hang_up();
    }

    /// A pattern is matched once, since its anchors need the whole body.
    void judge_body() {
        const std::optional<std::string>& pattern = check().expect_regex;
        const std::string failure = answer_ + "; the body does not match: ";
        if (!search_.is_found()) {
            decide(Result::failed, failure + search_.describe_miss());
        } else if (pattern && !end_of_match(body_, *pattern)) {
            decide(Result::failed, failure + describe_mismatch(describe_pattern(*pattern), body_));
        } else {
            decide(Result::passed, answer_);
        }
    }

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
    std::string body_;  ///< For `expect_regex`.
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
