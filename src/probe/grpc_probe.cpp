#include <fmt/format.h>

#include "evenkeel/base/text.h"
#include "evenkeel/http/connection_pool.h"
#include "evenkeel/http/grpc.h"
#include "types.h"

namespace evenkeel::probe {
namespace {

using Result = Outcome::Result;
namespace grpc = http::grpc;

constexpr std::size_t largest_response = 65536;

/// Passes when grpc.health.v1 says SERVING.
class GrpcProbe final : public Probe, http::BackendEvents {
public:
    GrpcProbe(event::Loop& loop, const Target& target, OnOutcome on_outcome)
        : Probe(loop, target, std::move(on_outcome)),
          stream_(
              &http::dial(loop, target.destination(), config::HttpVersion::http2, *this, largest_response)) {
        http::RequestHead head;
        head.method = "POST";
        head.target = "/grpc.health.v1.Health/Check";
        head.framing = http::Framing::chunked;
        head.fields = fields_for(target);
        head.fields.push_back({"content-type", "application/grpc"});
        stream_->send_head(head);
        stream_->send_body(grpc::write_health_request(check().service.value_or("")));
        stream_->send_end({});
    }

    ~GrpcProbe() override { hang_up(); }

private:
    void on_response_head(const http::ResponseHead& head) override {
        if (head.status != 200) {
            finish(Result::failed, fmt::format("HTTP status {}, which is not gRPC's", head.status));
        } else if (grpc::status_in(head.fields)) {
            on_response_end(head.fields);
        }
    }

    void on_response_body(std::string_view data) override {
        body_ += data.substr(0, largest_response - body_.size());
    }

    void on_response_end(http::Trailers trailers) override {
        const std::optional<int> status = grpc::status_in(trailers);
        const std::optional<std::uint64_t> serving = grpc::read_health_response(body_);
        if (status == grpc::not_found || (status == grpc::ok && serving == 3)) {
            finish(Result::failed,
                   "the backend does not know the service " + excerpt(check().service.value_or(""), 100));
        } else if (status == grpc::unimplemented) {
            finish(Result::failed, "the backend has no grpc.health.v1 service");
        } else if (status && status != grpc::ok) {
            finish(Result::failed, fmt::format("gRPC status {}", *status));
        } else if (!status || !serving) {
            finish(Result::failed, "malformed response: it is not one of grpc.health.v1");
        } else if (serving == 1) {
            finish(Result::passed, "SERVING");
        } else {
            finish(Result::failed, serving == 2 ? "NOT_SERVING" : "UNKNOWN");
        }
    }

    void on_backend_fault(const http::BackendFault& fault) override {
        if (fault.kind == http::BackendFault::Kind::connect) fail(fault.transport);
        finish(Result::failed, fault.describe());
    }

    void on_deadline() override {
        if (stream_ != nullptr) time_out(stream_->is_connected() ? "a response" : "a connection");
        hang_up();
    }

    void finish(Result result, std::string cause) {
        conclude(result, std::move(cause));
        hang_up();
    }

    void hang_up() {
        if (stream_ != nullptr) std::exchange(stream_, nullptr)->discard();
    }

    http::BackendStream* stream_;
    std::string body_;
};

}  // namespace

std::unique_ptr<Probe> start_grpc(event::Loop& loop, const Target& target, Probe::OnOutcome on_outcome) {
    return std::make_unique<GrpcProbe>(loop, target, std::move(on_outcome));
}

}  // namespace evenkeel::probe
