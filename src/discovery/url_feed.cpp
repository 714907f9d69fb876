#include <fmt/format.h>

#include <algorithm>

#include "evenkeel/base/text.h"
#include "evenkeel/base/uri.h"
#include "evenkeel/config/target_list.h"
#include "evenkeel/http/client.h"
#include "feed.h"

namespace evenkeel::discovery {
namespace {

constexpr Duration first_back_off = 250ms;
constexpr Duration lookup_poll_period = 10ms;
constexpr int most_redirects = 3;

/// The target of a redirect that stays on the URL's server, which may call itself `host`. No other server may
/// get our headers.
std::optional<std::string> redirect_target(const config::Url& url, std::string_view host,
                                           std::string_view location) {
    if (const std::string scheme = url.scheme + "://"; starts_with_ignoring_case(location, scheme)) {
        location.remove_prefix(scheme.size());
        const std::string_view authority = location.substr(0, location.find('/'));
        const Result<HostPort> server = HostPort::parse(authority, url.scheme == "https" ? 443 : 80);
        const Result<HostPort> alias = HostPort::parse(host, url.address.port);
        if (!server || (*server != url.address && (!alias || *server != *alias))) return std::nullopt;
        location.remove_prefix(authority.size());
    }
    if (!location.starts_with('/') || location.starts_with("//")) return std::nullopt;
    return percent_encoded(location.substr(0, location.find('#')));
}

class UrlFeed final : public Feed {
public:
    UrlFeed(event::Loop& loop, const Resolver& resolver, const config::Discovery& settings,
            OnReading on_reading)
        : loop_(loop),
          resolver_(resolver),
          url_(settings.url.value_or(config::Url())),
          interval_(settings.interval),
          on_reading_(std::move(on_reading)) {
        for (const auto& [name, value] : settings.headers) {
            if (equals_ignoring_case(name, "Host")) host_ = value;
        }
        client_.configure(url_, settings.headers, settings.ca);
        wait_until(loop_.running_time());
    }

    void read_by(Duration running_time) override {
        if (client_.is_busy()) {
            wanted_by_ = running_time;
        } else {
            wait_until(std::min(next_at_, running_time));
        }
    }

private:
    void wait_until(Duration running_time) { timer_.expire_at(next_at_ = running_time); }

    void on_timer() {
        const std::string& host = url_.address.host;
        if (resolver_.addresses_of(host).empty() && !resolver_.has_looked_up(host))
            return wait_until(loop_.running_time() + lookup_poll_period);
        redirects_ = 0;
        get(url_.target);
    }

    void get(const std::string& target) {
        const std::string seconds = std::to_string(std::max<std::int64_t>(interval_ / 1s, 1));
        client_.send({.method = "GET",
                      .target = target,
                      .fields = {{"Accept", "application/json"},
                                 {"Accept-Encoding", "identity"},
                                 {"X-Prometheus-Refresh-Interval-Seconds", seconds}},
                      .largest_reply = config::largest_target_list_mib << 20},
                     resolver_.addresses_of(url_.address.host));
    }

    void on_response(const Result<http::Client::Response>& response) {
        if (response && response->status / 100 == 3 && ++redirects_ <= most_redirects) {
            if (const std::optional<std::string> target =
                    redirect_target(url_, host_, response->field("Location")))
                return get(*target);
        }
        const Reading reading = reading_of(response);
        if (!reading) client_.try_another_address();
        back_off_ = reading ? 0s : std::min(std::max(2 * back_off_, first_back_off), interval_);
        wait_until(std::min(loop_.running_time() + (reading ? interval_ : back_off_),
                            std::exchange(wanted_by_, Duration::max())));
        on_reading_(reading);
    }

    Reading reading_of(const Result<http::Client::Response>& response) {
        if (!response) return Failure{Failure::Kind::unreachable, response.error().message};
        if (response->status != 200) {
            return Failure{
                Failure::Kind::status,
                fmt::format(
                    "status {}{}", response->status,
                    response->field("Location").empty()
                        ? ""
                        : ", a redirect that is not followed, since it leaves the server or is the fourth")};
        }
        return response->is_too_large ? too_large() : parser_.parse(response->body);
    }

    event::Loop& loop_;
    const Resolver& resolver_;
    config::Url url_;
    std::string host_;  ///< If the config sets that header.
    Duration interval_;
    OnReading on_reading_;
    ListParser parser_{config::Origin::url, "/"};
    http::Client client_{loop_, std::bind_front(&UrlFeed::on_response, this)};
    Duration next_at_{};
    Duration wanted_by_ = Duration::max();
    Duration back_off_{};
    int redirects_ = 0;
    event::Timer timer_{loop_, event::Callback::to<&UrlFeed::on_timer>(this)};
};

}  // namespace

std::unique_ptr<Feed> follow_url(event::Loop& loop, const Resolver& resolver,
                                 const config::Discovery& settings, Feed::OnReading on_reading) {
    return std::make_unique<UrlFeed>(loop, resolver, settings, std::move(on_reading));
}

}  // namespace evenkeel::discovery
