#include "evenkeel/notify/webhooks.h"

#include "evenkeel/base/hash.h"
#include "evenkeel/base/log.h"
#include "evenkeel/base/text.h"
#include "evenkeel/http/connection_pool.h"
#include "evenkeel/upstream/upstream.h"

namespace evenkeel::notify {
namespace {

constexpr Duration time_limit = 10s;
constexpr Duration first_back_off = 250ms;
constexpr Duration max_back_off = 30s;

/// These statuses say that the event will never be accepted, so it must not block the next event.
bool is_permanent_refusal(int status) {
    return status == 400 || status == 413 || status == 422;
}

}  // namespace

class Webhooks::Sender final : http::BackendEvents {
public:
    Sender(Webhooks& owner, std::uint64_t cursor) : owner_(owner), cursor_(cursor) {}
    ~Sender() { disconnect(); }

    void configure(const config::Webhook& settings) {
        if (std::exchange(settings_, settings) == settings) return;
        tls_.reset();
        if (settings.url.scheme == "https") {
            const auto context =
                std::make_shared<tls::ClientContext>(config::CredentialFiles{settings.ca, {}, {}}.contents());
            tls_ = std::make_shared<tls::Client>(tls::Target{context, settings.url.address.host});
        }
        if (!is_posting()) timer_.cancel();  // The new settings may cure the failure.
    }

    void deliver() {
        while (!timer_.is_set()) {
            const std::vector<Event> next = owner_.events_.after(cursor_, 1);
            if (next.empty()) return;
            if (const std::uint64_t missed = next.front().seq - cursor_ - 1; missed > 0) {
                owner_.counts_.dropped += missed;
                log::warn("webhook {} has fallen behind; {} events are lost to it", name(), missed);
                cursor_ += missed;
            }
            if (next.front().state.empty()) {
                post(next.front().to_json());
            } else {
                ++cursor_;
            }
        }
    }

    bool is_posting() const { return stream_ != nullptr; }
    std::uint64_t cursor() const { return cursor_; }

private:
    /// Without the path, which is often a secret.
    std::string name() const { return settings_.url.address.to_string(); }

    void post(const std::string& body) {
        const HostPort& to = settings_.url.address;
        const std::optional<IpAddress> literal = IpAddress::parse(to.host);
        const std::vector<IpAddress> addresses =
            literal ? std::vector{*literal} : owner_.resolver_.addresses_of(to.host);
        if (addresses.empty()) {
            fail("the name does not resolve");
            return;
        }
        const std::string host = upstream::default_host({.address = to}, tls_ != nullptr, to.port);
        const std::string length = std::to_string(body.size());
        http::RequestHead head;
        head.method = "POST";
        head.target = settings_.url.target;
        head.fields = {{"Host", host},
                       {"Content-Length", length},
                       {"Content-Type", "application/json"},
                       {"User-Agent", "evenkeel"}};
        for (const auto& field : settings_.headers) {
            std::erase_if(head.fields, [&](const http::Field& own) {
                return equals_ignoring_case(own.name, field.first);
            });
            head.fields.push_back({field.first, field.second});
        }
        stream_ =
            &http::dial(owner_.loop_, {SocketAddress(addresses[failures_ % addresses.size()], to.port), tls_},
                        config::HttpVersion::http1, *this, http::largest_own_head);
        stream_->send_head(head);
        stream_->send_body(body);
        stream_->send_end({});
        timer_.expire_in(time_limit);
    }

    void on_response_head(const http::ResponseHead& head) override {
        if (head.status >= 300 && !is_permanent_refusal(head.status)) {
            fail(fmt::format("status {}", head.status));
            return;
        }
        if (head.status >= 300)
            log::warn("webhook {} refused event {} with status {}", name(), cursor_ + 1, head.status);
        ++(head.status < 300 ? owner_.counts_.delivered : owner_.counts_.dropped);
        if (std::exchange(back_off_, 0s) != 0s) log::info("webhook {} answers again", name());
        ++cursor_;
        disconnect();
        deliver();
    }

    void on_backend_fault(const http::BackendFault& fault) override { fail(fault.describe()); }

    void on_timer() {
        if (is_posting()) {
            fail("no response within " + format_duration(time_limit));
        } else {
            deliver();
        }
    }

    void fail(const std::string& cause) {
        if (back_off_ == 0s) log::warn("webhook {} failed: {}; will keep trying", name(), cause);
        disconnect();
        ++failures_;
        ++owner_.counts_.failed_tries;
        back_off_ = std::clamp<Duration>(2 * back_off_, first_back_off, max_back_off);
        timer_.expire_in(back_off_);
    }

    void disconnect() {
        timer_.cancel();
        if (is_posting()) std::exchange(stream_, nullptr)->discard();
    }

    Webhooks& owner_;
    config::Webhook settings_;
    std::shared_ptr<tls::Client> tls_;
    http::BackendStream* stream_ = nullptr;
    std::uint64_t cursor_;
    std::size_t failures_ = 0;  ///< Each failure moves on to the host's next address.
    Duration back_off_{};
    event::Timer timer_{owner_.loop_, event::Callback::to<&Sender::on_timer>(this)};
};

Webhooks::Webhooks(event::Loop& loop, const EventLog& events, const discovery::Resolver& resolver)
    : loop_(loop), events_(events), resolver_(resolver) {}

Webhooks::~Webhooks() = default;

std::set<std::string> Webhooks::host_names(const std::vector<config::Webhook>& settings) {
    std::set<std::string> names;
    for (const config::Webhook& webhook : settings) {
        if (!IpAddress::parse(webhook.url.address.host)) names.insert(webhook.url.address.host);
    }
    return names;
}

void Webhooks::configure(const std::vector<config::Webhook>& settings, const Cursors& inherited) {
    const auto key_of = [](const config::Webhook& webhook) {
        return fmt::format("{:016x}", stable_hash(webhook.url.to_string()));
    };
    Cursors known = senders_.empty() ? inherited : cursors();
    auto previous = std::exchange(senders_, {});
    for (const config::Webhook& webhook : settings) {
        if (auto kept = known.extract(key_of(webhook))) {
            senders_.insert(previous.extract(kept.key()));
            senders_.try_emplace(kept.key(), std::make_unique<Sender>(*this, kept.mapped()));
        }
    }
    // The remaining cursors are of webhooks that were removed, or whose URL was corrected.
    std::uint64_t first_cursor = events_.last_seq();
    for (const auto& [key, cursor] : known) first_cursor = std::min(first_cursor, cursor);
    for (const config::Webhook& webhook : settings)
        senders_.try_emplace(key_of(webhook), std::make_unique<Sender>(*this, first_cursor))
            .first->second->configure(webhook);
}

void Webhooks::deliver() {
    for (const auto& [key, sender] : senders_) sender->deliver();
}

bool Webhooks::is_posting() const {
    return std::ranges::any_of(senders_, [](const auto& entry) { return entry.second->is_posting(); });
}

Webhooks::Cursors Webhooks::cursors() const {
    Cursors cursors;
    for (const auto& [key, sender] : senders_) cursors[key] = sender->cursor();
    return cursors;
}

}  // namespace evenkeel::notify
