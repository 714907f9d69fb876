#include "evenkeel/notify/webhooks.h"

#include <fmt/format.h>

#include "evenkeel/base/hash.h"
#include "evenkeel/base/log.h"
#include "evenkeel/http/client.h"

namespace evenkeel::notify {
namespace {

constexpr Duration first_back_off = 250ms;
constexpr Duration max_back_off = 30s;

/// These statuses say that the event will never be accepted, so it must not block the next event.
bool is_permanent_refusal(int status) {
    return status == 400 || status == 413 || status == 422;
}

}  // namespace

class Webhooks::Sender {
public:
    Sender(Webhooks& owner, std::uint64_t cursor) : owner_(owner), cursor_(cursor) {}

    void configure(const config::Webhook& settings) {
        if (std::exchange(settings_, settings) == settings) return;
        client_.configure(settings.url, settings.headers, settings.ca);
        back_off_timer_.cancel();  // The new settings may cure the failure.
    }

    void deliver() {
        while (!is_posting() && !back_off_timer_.is_set()) {
            const std::vector<Event> next = owner_.events_.after(cursor_, 1);
            if (next.empty()) return;
            if (const std::uint64_t missed = next.front().seq - cursor_ - 1; missed > 0) {
                owner_.counts_.dropped += missed;
                log::warn("webhook {} has fallen behind; {} events are lost to it", name(), missed);
                cursor_ += missed;
            }
            if (next.front().state.empty()) {
                client_.send({"POST",
                              settings_.url.target,
                              {{"Content-Type", "application/json"}},
                              next.front().to_json()},
                             owner_.resolver_.addresses_of(settings_.url.address.host));
            } else {
                ++cursor_;
            }
        }
    }

    bool is_posting() const { return client_.is_busy(); }
    std::uint64_t cursor() const { return cursor_; }

private:
    /// Without the path, which is often a secret.
    std::string name() const { return settings_.url.address.to_string(); }

    void on_response(const Result<http::Client::Response>& response) {
        if (!response) return fail(response.error().message);
        const int status = response->status;
        if (status >= 300 && !is_permanent_refusal(status)) return fail(fmt::format("status {}", status));
        if (status >= 300)
            log::warn("webhook {} refused event {} with status {}", name(), cursor_ + 1, status);
        ++(status < 300 ? owner_.counts_.delivered : owner_.counts_.dropped);
        if (std::exchange(back_off_, 0s) != 0s) log::info("webhook {} answers again", name());
        ++cursor_;
        deliver();
    }

    void fail(const std::string& cause) {
        if (back_off_ == 0s) log::warn("webhook {} failed: {}; will keep trying", name(), cause);
        client_.try_another_address();
        ++owner_.counts_.failed_tries;
        back_off_ = std::clamp<Duration>(2 * back_off_, first_back_off, max_back_off);
        back_off_timer_.expire_in(back_off_);
    }

    Webhooks& owner_;
    config::Webhook settings_;
    http::Client client_{owner_.loop_, std::bind_front(&Sender::on_response, this)};
    std::uint64_t cursor_;
    Duration back_off_{};
    event::Timer back_off_timer_{owner_.loop_, event::Callback::to<&Sender::deliver>(this)};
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
