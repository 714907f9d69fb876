#include "evenkeel/discovery/resolver.h"

#include <algorithm>
#include <array>

#include "evenkeel/base/log.h"
#include "evenkeel/config/backend.h"
#include "search.h"

namespace evenkeel::discovery {
namespace {

using Kind = Answer::Kind;
using Type = Channel::Type;

constexpr std::string_view srv_prefix = config::SrvName::prefix;
constexpr Duration max_back_off = 5s;
/// So that thousands of names do not overrun a server at once.
constexpr std::size_t max_open_questions = 128;

template <typename T>
bool replace(std::vector<T>& known, std::vector<T> fresh) {
    std::ranges::sort(fresh);
    fresh.erase(std::ranges::unique(fresh).begin(), fresh.end());
    return std::exchange(known, fresh) != fresh;
}

constexpr std::string_view hosts_file = "the hosts file";

/// The last answer to one question. A failed lookup never replaces it. An empty answer does, once the records
/// have been missing for `grace`.
struct Records {
    Search::Anchor anchor(Duration now, Duration grace) const {
        return {source, missing_since && now - *missing_since >= grace};
    }
    bool empty() const { return addresses.empty() && services.empty(); }

    void take(const Answer& answer, Duration now, Duration grace) {
        if (answer.kind == Kind::found || (answer.kind == Kind::none && anchor(now, grace).may_be_gone)) {
            *this = {answer.addresses, answer.services, answer.kind == Kind::found ? answer.source : ""};
        } else {
            missing_since = answer.kind == Kind::none && !empty() ? std::optional(missing_since.value_or(now))
                                                                  : std::nullopt;
        }
    }

    std::vector<IpAddress> addresses;
    std::vector<SrvRecord> services;
    std::string source;
    std::optional<Duration> missing_since = {};
};

/// Chooses between the A and the AAAA answer. Some servers always fail the family that they have no records
/// of.
const Answer& more_informative(const Answer& first, const Answer& second) {
    if (first.kind == Kind::found && second.kind == Kind::found)
        return first.ttl <= second.ttl ? first : second;
    return second.kind < first.kind ? second : first;
}

}  // namespace

struct Resolver::Entry {
    Entry(Resolver& owner, std::string looked_up)
        : resolver(owner),
          name(std::move(looked_up)),
          timer(owner.loop_, event::Callback::to<&Entry::on_due>(this)) {}

    void on_due() { resolver.look_up(*this); }
    Records& records_of(Type type) { return records.at(type == Type::aaaa ? 1 : 0); }

    Resolver& resolver;
    std::string name;
    std::array<Records, 2> records;  ///< A or SRV, and AAAA.
    Answer first_family;             ///< The preferred family's answer, in the lookup under way.
    // What `addresses_of` and `services_of` return.
    std::vector<IpAddress> addresses;
    std::vector<SrvRecord> services;
    std::optional<Duration> new_targets_lack_addresses_since;
    event::Timer timer;
    Duration back_off{};  ///< Zero after a lookup that found just what was wanted.
    bool is_failing = false;
    bool is_fresh = false;
};

Resolver::Resolver(event::Loop& loop, std::function<void(bool)> on_answer)
    : loop_(loop), on_answer_(std::move(on_answer)) {}

Resolver::~Resolver() = default;

Resolver::Entry& Resolver::entry_for(const std::string& name) {
    std::unique_ptr<Entry>& entry = entries_[name];
    if (!entry) {
        entry = std::make_unique<Entry>(*this, name);
        entry->timer.expire_in(0s);
    }
    return *entry;
}

void Resolver::track(std::set<std::string> names, const config::Dns& settings) {
    settings_ = settings;
    want(std::move(names));
    for (const auto& [name, entry] : entries_) entry->is_fresh = false;
    restart_lookups();
}

void Resolver::update(std::set<std::string> names) {
    want(std::move(names));
    if (!search_) restart_lookups();
}

void Resolver::want(std::set<std::string> names) {
    wanted_ = std::move(names);
    wanted_.insert(extra_hosts_.begin(), extra_hosts_.end());
    follow_services();
}

/// Reads resolv.conf again.
void Resolver::restart_lookups() {
    search_ = entries_.empty() ? nullptr : std::make_unique<Search>(loop_, settings_.servers, search_.get());
    for (const auto& [name, entry] : entries_) {
        for (Records& records : entry->records) {
            if (records.source == hosts_file) records.source.clear();
        }
        entry->timer.expire_in(0s);
    }
}

/// Leaves an entry for each wanted name and each target of a wanted service, and no other.
void Resolver::follow_services() {
    std::set<std::string> needed = wanted_;
    for (const std::string& name : wanted_) {
        Entry& entry = entry_for(name);
        for (const std::vector<SrvRecord>* services :
             {&entry.services, &entry.records_of(Type::srv).services}) {
            for (const SrvRecord& service : *services) {
                if (!IpAddress::parse(service.target.host))
                    needed.insert(entry_for(service.target.host).name);
            }
        }
    }
    std::erase_if(entries_, [&](const auto& entry) { return !needed.contains(entry.first); });
}

void Resolver::remember(const std::string& name, const IpAddress& address) {
    Entry& entry = entry_for(name);
    entry.records_of(address.is_v4() ? Type::a : Type::aaaa).addresses.push_back(address);
    entry.addresses.push_back(address);
    replace(entry.addresses, entry.addresses);
}

void Resolver::remember(const std::string& name, const SrvRecord& service) {
    Entry& entry = entry_for(name);
    entry.records_of(Type::srv).services.push_back(service);
    entry.services.push_back(service);
    replace(entry.services, entry.services);
}

bool Resolver::is_busy() const {
    return std::ranges::any_of(entries_, [](const auto& entry) { return !entry.second->is_fresh; });
}

bool Resolver::has_looked_up(const std::string& name) const {
    const auto entry = entries_.find(name);
    if (entry == entries_.end()) return IpAddress::parse(name).has_value();
    return entry->second->is_fresh && std::ranges::all_of(entry->second->records_of(Type::srv).services,
                                                          [this](const SrvRecord& service) {
                                                              return has_looked_up(service.target.host);
                                                          });
}

std::vector<IpAddress> Resolver::addresses_of(const std::string& name) const {
    if (const std::optional<IpAddress> literal = IpAddress::parse(name)) return {*literal};
    const auto entry = entries_.find(name);
    return entry == entries_.end() ? std::vector<IpAddress>() : entry->second->addresses;
}

std::vector<SrvRecord> Resolver::services_of(const std::string& name) const {
    const auto entry = entries_.find(name);
    return entry == entries_.end() ? std::vector<SrvRecord>() : entry->second->services;
}

void Resolver::look_up(Entry& entry) {
    if (search_->is_outdated()) {
        log::info("[dns] {} has changed", resolv_conf);
        restart_lookups();
    } else if (search_->open_questions() >= max_open_questions) {
        entry.timer.expire_in(10ms);
    } else if (entry.name.starts_with(srv_prefix)) {
        ask_for_service(entry);
    } else if (!read_hosts_file(entry)) {
        ask_for_addresses(entry, true);
    }
}

void Resolver::ask_for_service(Entry& entry) {
    search_->ask(entry.name.substr(srv_prefix.size()), Type::srv,
                 entry.records_of(Type::srv).anchor(loop_.running_time(), settings_.max_ttl),
                 [this, name = entry.name](const Answer& answer) {
                     const auto found = entries_.find(name);
                     if (found == entries_.end()) return;
                     found->second->records_of(Type::srv).take(answer, loop_.running_time(),
                                                               settings_.max_ttl);
                     conclude(*found->second, answer);
                 });
}

/// Returns true if the lookup is over, so that no server need be asked.
bool Resolver::read_hosts_file(Entry& entry) {
    if (const std::vector<IpAddress> addresses = search_->hosts_file().addresses_of(entry.name);
        !addresses.empty()) {
        for (Records& records : entry.records) records = {{}, {}, std::string(hosts_file)};
        for (const IpAddress& address : addresses)
            entry.records_of(address.is_v4() ? Type::a : Type::aaaa).addresses.push_back(address);
        entry.first_family = {Kind::found};
        conclude(entry, {Kind::found});
        return true;
    }
    // The file may be half written, so the servers are not asked at its first miss.
    if (entry.records[0].source != hosts_file) return false;
    for (Records& records : entry.records) {
        records.source.clear();
        records.take({Kind::none}, loop_.running_time(), settings_.max_ttl);
    }
    conclude(entry, {Kind::none, "it has left the hosts file"});
    return true;
}

void Resolver::ask_for_addresses(Entry& entry, bool is_preferred_family) {
    const bool prefers_a = settings_.family != config::Family::prefer_ipv6;
    const Type type = prefers_a == is_preferred_family ? Type::a : Type::aaaa;
    const auto on_answer = [this, name = entry.name, type, is_preferred_family](const Answer& answer) {
        const auto found = entries_.find(name);
        if (found == entries_.end()) return;
        Entry& asked = *found->second;
        Records& records = asked.records_of(type);
        records.take(answer, loop_.running_time(), settings_.max_ttl);
        if (!is_preferred_family) {
            conclude(asked, more_informative(asked.first_family, answer));
            return;
        }
        asked.first_family = answer;
        if (records.empty() || settings_.family == config::Family::both) {
            ask_for_addresses(asked, false);
            return;
        }
        asked.records_of(type == Type::a ? Type::aaaa : Type::a) = {};
        conclude(asked, answer);
    };
    search_->ask(entry.name, type, entry.records_of(type).anchor(loop_.running_time(), settings_.max_ttl),
                 on_answer);
}

void Resolver::conclude(Entry& entry, const Answer& answer) {
    entry.is_fresh = true;
    loop_.defer(*this);
    const bool is_found = answer.kind == Kind::found;
    if (std::exchange(entry.is_failing, !is_found) == is_found) {
        is_found ? log::info("{} resolves now", entry.name)
                 : log::warn("cannot resolve {}: {}; will keep trying", entry.name, answer.problem);
    }

    // If only the other family has answered, the preferred family is asked for again, with exponential
    // back-off.
    const bool is_service = entry.name.starts_with(srv_prefix);
    const Duration ttl =
        is_found ? std::clamp(answer.ttl, settings_.min_ttl, settings_.max_ttl) : max_back_off;
    const bool is_settled = is_found && (is_service || entry.first_family.kind == Kind::found);
    entry.back_off = is_settled ? 0s : std::max(settings_.min_ttl, std::min(2 * entry.back_off, ttl));
    Duration delay = is_settled ? ttl : entry.back_off;
    for (const Records& records : entry.records) {
        if (!records.missing_since) continue;
        const Duration until_gone = *records.missing_since + settings_.max_ttl - loop_.running_time();
        delay = std::min(delay, std::max(until_gone, settings_.min_ttl));
    }
    entry.timer.expire_in(delay);

    if (is_service) {
        has_new_targets_ |= replace(entry.records[0].services, entry.records[0].services) ||
                            entry.records[0].services != entry.services;
        return;
    }
    const bool prefers_a = settings_.family != config::Family::prefer_ipv6;
    std::vector<IpAddress> addresses = entry.records_of(prefers_a ? Type::a : Type::aaaa).addresses;
    if (addresses.empty() || settings_.family == config::Family::both)
        std::ranges::copy(entry.records_of(prefers_a ? Type::aaaa : Type::a).addresses,
                          std::back_inserter(addresses));
    if (!replace(entry.addresses, std::move(addresses))) return;
    has_changed_ = true;
    log::info("[dns] {} has {} records now", entry.name, entry.addresses.size());
}

/// A service keeps its old targets until the new ones have been looked up, and for `max_ttl` more if none of
/// those has an address. Returns whether any service is still waiting.
bool Resolver::adopt_services() {
    bool is_any_waiting = false;
    for (const std::string& name : wanted_) {
        Entry& entry = entry_for(name);
        const std::vector<SrvRecord>& latest = entry.records_of(Type::srv).services;
        if (latest == entry.services) {
            entry.new_targets_lack_addresses_since.reset();
            continue;
        }
        bool is_looked_up = true;
        bool has_address = false;
        for (const SrvRecord& service : latest) {
            const Entry* target =
                IpAddress::parse(service.target.host) ? nullptr : &entry_for(service.target.host);
            is_looked_up &= target == nullptr || target->is_fresh;
            has_address |= target == nullptr || !target->addresses.empty();
        }
        const Duration now = loop_.running_time();
        std::optional<Duration>& since = entry.new_targets_lack_addresses_since;
        since = since.value_or(now);
        const bool is_no_worse = has_address || latest.empty() || now - *since >= settings_.max_ttl;
        if (!entry.services.empty() && !(is_looked_up && is_no_worse)) {
            is_any_waiting = true;
            continue;
        }
        since.reset();
        entry.services = latest;
        has_changed_ = true;
        log::info("[dns] {} has {} records now", name, latest.size());
    }
    return is_any_waiting;
}

void Resolver::run_task() {
    if (has_new_targets_) {
        has_new_targets_ = adopt_services();
        follow_services();
    }
    on_answer_(std::exchange(has_changed_, false));
}

}  // namespace evenkeel::discovery
