#pragma once

#include <deque>
#include <functional>
#include <map>
#include <memory>
#include <set>

#include "evenkeel/config/upstream.h"
#include "evenkeel/discovery/last_good_list.h"
#include "evenkeel/discovery/resolver.h"
#include "evenkeel/discovery/source.h"

namespace evenkeel::config {
struct Config;
}

namespace evenkeel::discovery {

class Follower;

/// How a file or a URL is doing.
struct FeedStatus {
    std::string location;  ///< The path, or the URL without its secrets.
    std::optional<Failure> failure = {};
    std::optional<WallTime> last_success = {};
    std::uint64_t failures = 0;  ///< Times that it has begun to fail.
};

/// Every source of backends, as one. If two list the same name or address, the config goes before the file
/// or URL, and those before the API.
class Sources final : public Source, event::Task {
public:
    /// `on_update` comes at the end of a turn in which something has answered, and says whether any target
    /// may have changed.
    Sources(event::Loop& loop, std::function<void(bool changed)> on_update);
    ~Sources() override;

    /// Before the first `configure`. What the last process knew stands until there is a new answer.
    void inherit(const std::string& target, const std::string& address);
    void inherit(Lists lists) { inherited_ = std::move(lists); }

    /// At the start and at each reload. Every name is looked up again, and every list read.
    void configure(const config::Config& config);
    /// Whether a first answer since `configure` is still to come. A start or reload waits briefly for that.
    bool is_pending() const;
    /// Leaves the lists as they are from now on.
    void stop();

    /// Backends that the API has added, by upstream and name. They count while the upstream has `api`.
    void add(const std::string& upstream, const config::Backend& backend);
    void remove(const std::string& upstream, const std::string& name);
    const std::map<std::string, config::Backend>& added_to(const std::string& upstream) const;

    /// For a backend that may be added: whether its addresses are known, and what they would be.
    bool has_looked_up(const config::Backend& backend) const;
    Target preview(const config::Backend& backend, const config::Upstream& upstream) const;
    /// Calls `then` once `has_looked_up`, or after two seconds.
    void look_up(const config::Backend& backend, std::function<void()> then);

    std::vector<Target> targets_of(const config::Upstream& upstream) const override;

    Lists lists() const;
    /// Null for an upstream without a file or URL.
    const FeedStatus* status_of(const std::string& upstream) const;
    Resolver& resolver() { return resolver_; }

private:
    struct Lookup {
        config::Backend backend;
        std::function<void()> then;
        Duration deadline;
    };

    void run_task() override;
    void note_answer() { loop_.defer(*this); }
    void end_lookups();
    std::set<std::string> names_to_track() const;
    LastGoodList::Addresses addresses_of(const List& list, const config::Upstream& upstream) const;

    event::Loop& loop_;
    std::function<void(bool)> on_update_;
    Resolver resolver_;
    std::set<std::string> configured_names_;
    std::vector<HostPort> own_listeners_;
    std::set<std::string> udp_upstreams_;
    std::set<std::string> api_upstreams_;
    Lists inherited_;
    std::map<std::string, std::unique_ptr<Follower>> followers_;
    std::map<std::string, std::map<std::string, config::Backend>> added_;
    std::deque<Lookup> lookups_;
    bool is_configured_ = false;
    bool has_changed_ = false;
    bool has_new_names_ = false;
    event::Timer lookup_timer_{loop_, event::Callback::to<&Sources::note_answer>(this)};
};

}  // namespace evenkeel::discovery
