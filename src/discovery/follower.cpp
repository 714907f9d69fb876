#include "follower.h"

#include <fmt/format.h>

#include <algorithm>
#include <unordered_map>

#include "evenkeel/base/text.h"

namespace evenkeel::discovery {
namespace {

std::string describe_changes(std::span<const config::Backend> before,
                             std::span<const config::Backend> after) {
    const auto same_start = std::ranges::mismatch(before, after).in1 - before.begin();
    before = before.subspan(same_start);
    after = after.subspan(same_start);
    const auto same_end =
        std::mismatch(before.rbegin(), before.rend(), after.rbegin(), after.rend()).first - before.rbegin();
    before = before.first(before.size() - same_end);
    after = after.first(after.size() - same_end);

    constexpr std::size_t most_named = 10;
    std::vector<std::string> changes;
    std::size_t count = 0;
    const auto note = [&](const char* verb, const std::string& name) {
        if (++count <= most_named) changes.push_back(verb + name);
    };
    std::unordered_map<std::string, const config::Backend*> unmatched;
    for (const config::Backend& backend : before) unmatched[backend.name()] = &backend;
    for (const config::Backend& backend : after) {
        const auto old = unmatched.extract(backend.name());
        if (!old || *old.mapped() != backend) note(old ? "changed " : "added ", backend.name());
    }
    for (const auto& [name, backend] : unmatched) note("removed ", name);
    if (count > most_named) changes.push_back(fmt::format("and {} more", count - most_named));
    return join(changes, ", ");
}

}  // namespace

Follower::Follower(event::Loop& loop, const Resolver& resolver, List inherited,
                   std::function<void(bool)> on_due)
    : loop_(loop), resolver_(resolver), on_due_(std::move(on_due)), list_(std::move(inherited)) {}

void Follower::configure(const config::Upstream& upstream) {
    const bool is_same = upstream_.discovery == upstream.discovery;
    upstream_ = upstream;
    upstream_.backends.clear();
    const config::Discovery settings = upstream.discovery.value_or(config::Discovery());
    // A reload does not wait for a server that is known to be failing.
    has_answered_ = is_same && settings.url && list_.failure();
    if (is_same) return feed_->read_by(loop_.running_time());
    status_.location = settings.url ? settings.url->origin() : settings.file.value_or("");
    Feed::OnReading on_reading = std::bind_front(&Follower::on_reading, this);
    feed_ = settings.url ? follow_url(loop_, resolver_, settings, std::move(on_reading))
                         : follow_file(loop_, status_.location, std::move(on_reading));
}

void Follower::on_reading(const Reading& reading) {
    const List before = list_.candidate();
    reading ? list_.offer(*reading, loop_.running_time()) : list_.fail(reading.error());
    update_status();
    const bool is_first = !std::exchange(has_answered_, true);
    if (list_.candidate() && !wait_timer_.is_set())
        wait_timer_.expire_in(LastGoodList::longest_wait_for_lookups);
    if (is_first || before || list_.candidate()) on_due_(list_.candidate() != before);
}

bool Follower::settle(const LastGoodList::Addresses& addresses) {
    const List before = list_.current();
    const bool has_changed = list_.settle(addresses, loop_.running_time());
    update_status();
    if (const std::optional<Duration> due = list_.empty_counts_at();
        due && feed_ && *due > loop_.running_time())
        feed_->read_by(*due);
    if (!has_changed) return false;
    wait_timer_.cancel();
    if (const std::string changes = describe_changes(*before, *list_.current()); !changes.empty())
        log::info("[discovery] upstream={} has {} from {}: {}", upstream_.name,
                  count_of(list_.current()->size(), "target"), status_.location, changes);
    return true;
}

void Follower::update_status() {
    const std::optional<Failure> before = std::exchange(status_.failure, list_.failure());
    const std::optional<Failure>& now = status_.failure;
    if (!now && !list_.candidate()) status_.last_success = WallClock::now();
    if (before && !now)
        log::info("[discovery] upstream={} follows {} again", upstream_.name, status_.location);
    if (!now || before == now) return;
    if (!before) ++status_.failures;
    if (before && before->kind == now->kind && !throttle_.allows(loop_.now())) return;
    const std::size_t kept = list_.current()->size();
    log::warn("[discovery] upstream={} cannot use {}: {}; {}", upstream_.name, status_.location, now->cause,
              kept == 0 ? "it has no earlier list"
                        : fmt::format("it keeps the last good list, of {}", count_of(kept, "target")));
}

}  // namespace evenkeel::discovery
