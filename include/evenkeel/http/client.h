#pragma once

#include <functional>
#include <memory>
#include <string>
#include <vector>

#include "evenkeel/config/file.h"
#include "evenkeel/config/url.h"
#include "evenkeel/event/timer.h"
#include "evenkeel/http/connection_pool.h"

namespace evenkeel::http {

/// Makes our own requests to one server, such as a webhook's: one at a time, each on a new connection.
class Client final : BackendEvents {
public:
    static constexpr Duration time_limit = 10s;

    struct Request {
        std::string_view method;
        std::string target;
        config::Headers fields = {};  ///< The server's configured headers replace these.
        std::string body = {};
        std::size_t largest_reply = 0;  ///< Of a 2xx body. With 0, the head ends the exchange.
        bool reads_errors = false;      ///< Whether the body is wanted with other statuses too.
    };

    struct Response {
        /// Empty if there is none.
        std::string_view field(std::string_view name) const;

        int status = 0;
        std::vector<std::pair<std::string, std::string>> fields = {};
        std::string body = {};
        bool is_too_large = false;
    };

    using OnResponse = std::function<void(Result<Response>)>;

    Client(event::Loop& loop, OnResponse on_response) : loop_(loop), on_response_(std::move(on_response)) {}
    ~Client() { disconnect(); }

    /// For the requests to come. Credentials in the URL are sent by Basic authentication.
    void configure(const config::Url& url, config::Headers headers, const std::optional<config::File>& ca);
    void configure(const config::Url& url, config::Headers headers,
                   std::shared_ptr<const tls::ClientContext> context);

    /// `addresses` are those of the URL's host. The callback comes from the loop, and may send again.
    void send(const Request& request, const std::vector<IpAddress>& addresses);
    bool is_busy() const { return timer_.is_set(); }
    void try_another_address(std::size_t steps = 1) { turn_ += steps; }

private:
    void on_response_head(const ResponseHead& head) override;
    void on_response_body(std::string_view data) override;
    void on_response_end(Trailers /*trailers*/) override { finish(std::move(response_)); }
    void on_backend_fault(const BackendFault& fault) override { finish(Error{fault.describe()}); }
    void on_timer();
    void finish(Result<Response> result);
    void disconnect();

    event::Loop& loop_;
    OnResponse on_response_;
    HostPort server_;
    config::Headers headers_;
    std::shared_ptr<tls::Client> tls_;
    BackendStream* stream_ = nullptr;
    Response response_;
    std::size_t largest_reply_ = 0;
    bool reads_errors_ = false;
    std::size_t turn_ = 0;
    event::Timer timer_{loop_, event::Callback::to<&Client::on_timer>(this)};
};

}  // namespace evenkeel::http
