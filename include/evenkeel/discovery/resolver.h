#pragma once

#include <functional>
#include <map>
#include <memory>
#include <set>
#include <string>
#include <vector>

#include "evenkeel/config/dns.h"
#include "evenkeel/event/timer.h"

namespace evenkeel::discovery {

class Search;
struct Answer;

struct SrvRecord {
    HostPort target;
    int priority = 0;
    int weight = 0;

    auto operator<=>(const SrvRecord&) const = default;
};

/// Keeps the DNS answers for a set of names current, on one loop. A name is a host name or "srv:NAME".
class Resolver final : event::Task {
public:
    /// `on_answer` comes at the end of a turn in which lookups ended, and says whether any answer changed.
    Resolver(event::Loop& loop, std::function<void(bool changed)> on_answer);
    ~Resolver();

    /// Looks `names` and the extra hosts up afresh, and forgets all other names.
    void track(std::set<std::string> names, const config::Dns& settings);
    /// Likewise, but only the new names are looked up at once.
    void update(std::set<std::string> names);
    /// Hosts that are not backends, such as those of webhooks. Takes effect at the next `track`.
    void set_extra_hosts(std::set<std::string> hosts) { extra_hosts_ = std::move(hosts); }

    /// Adds a record to the last answer for `name`, which stands until a lookup succeeds.
    void remember(const std::string& name, const IpAddress& address);
    void remember(const std::string& name, const SrvRecord& service);

    /// Whether some name has yet to have its first lookup since `track`.
    bool is_busy() const;

    /// Whether that is over for one name and, if it is a service, for its targets.
    bool has_looked_up(const std::string& name) const;

    /// Both are sorted, and empty until a lookup has worked. An IP address stands for itself.
    std::vector<IpAddress> addresses_of(const std::string& name) const;
    std::vector<SrvRecord> services_of(const std::string& name) const;

private:
    struct Entry;

    Entry& entry_for(const std::string& name);
    void want(std::set<std::string> names);
    void look_up(Entry& entry);
    void restart_lookups();
    void ask_for_service(Entry& entry);
    bool read_hosts_file(Entry& entry);
    void ask_for_addresses(Entry& entry, bool is_preferred_family);
    void conclude(Entry& entry, const Answer& answer);
    bool adopt_services();
    void follow_services();
    void run_task() override;

    event::Loop& loop_;
    std::function<void(bool)> on_answer_;
    config::Dns settings_;
    std::set<std::string> extra_hosts_;
    std::set<std::string> wanted_;
    std::map<std::string, std::unique_ptr<Entry>> entries_;
    std::unique_ptr<Search> search_;
    bool has_changed_ = false;
    bool has_new_targets_ = false;
};

}  // namespace evenkeel::discovery
