#pragma once

#include <functional>

#include "evenkeel/base/log.h"
#include "evenkeel/discovery/sources.h"
#include "feed.h"

namespace evenkeel::discovery {

/// Keeps one upstream's list current from its file or URL, and tells the log how that goes.
class Follower {
public:
    /// `on_due` asks for a call of `settle`, and says whether the candidate is another than before.
    Follower(event::Loop& loop, const Resolver& resolver, List inherited,
             std::function<void(bool has_new_candidate)> on_due);

    /// The list stays in use even if its source is now another, until that one has answered.
    void configure(const config::Upstream& upstream);
    void stop() { feed_.reset(); }

    /// Returns whether the current list has changed.
    bool settle(const LastGoodList::Addresses& addresses);

    const config::Upstream& upstream() const { return upstream_; }
    const LastGoodList& list() const { return list_; }
    const FeedStatus& status() const { return status_; }
    bool is_pending() const { return !has_answered_ || (list_.candidate() && !list_.failure()); }

private:
    void on_reading(const Reading& reading);
    void on_wait_over() { on_due_(false); }
    void update_status();

    event::Loop& loop_;
    const Resolver& resolver_;
    std::function<void(bool)> on_due_;
    config::Upstream upstream_;  ///< Without its backends.
    std::unique_ptr<Feed> feed_;
    LastGoodList list_;
    FeedStatus status_;
    bool has_answered_ = false;
    log::Throttle throttle_;
    event::Timer wait_timer_{loop_, event::Callback::to<&Follower::on_wait_over>(this)};
};

}  // namespace evenkeel::discovery
