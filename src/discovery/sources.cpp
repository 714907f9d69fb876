#include "evenkeel/discovery/sources.h"

#include <algorithm>
#include <unordered_set>

#include "admission.h"
#include "follower.h"
#include "targets.h"

namespace evenkeel::discovery {
namespace {

constexpr Duration longest_lookup = 2s;

void add_name(std::set<std::string>& names, const config::Backend& backend) {
    if (std::optional<std::string> name = name_to_look_up(backend)) names.insert(std::move(*name));
}

/// Takes the first backend of each name and of each address. The backends must outlive it.
class FirstOfEach {
public:
    explicit FirstOfEach(std::size_t expected) : addresses_(expected) {}

    bool take(const config::Backend& backend) {
        if ((backend.given_name && names_.contains(*backend.given_name)) ||
            !addresses_.insert(&backend).second)
            return false;
        if (backend.given_name) names_.insert(*backend.given_name);
        return true;
    }

private:
    struct ByAddress {
        std::size_t operator()(const config::Backend* backend) const {
            const HostPort* address = backend->host_port();
            return std::hash<std::string>()(address != nullptr ? address->host : backend->target()) +
                   backend->port();
        }
        bool operator()(const config::Backend* a, const config::Backend* b) const {
            return a->address == b->address;
        }
    };

    std::unordered_set<const config::Backend*, ByAddress, ByAddress> addresses_;
    std::unordered_set<std::string_view> names_;
};

}  // namespace

Sources::Sources(event::Loop& loop, std::function<void(bool)> on_update)
    : loop_(loop), on_update_(std::move(on_update)), resolver_(loop, [this](bool changed) {
          has_changed_ |= changed;
          note_answer();
      }) {}

Sources::~Sources() = default;

void Sources::inherit(const std::string& target, const std::string& address) {
    const Result<HostPort> resolved = HostPort::parse(address);
    const std::optional<IpAddress> ip = resolved ? IpAddress::parse(resolved->host) : std::nullopt;
    if (!ip || target == address) return;
    if (const Result<HostPort> host = HostPort::parse(target)) {
        resolver_.remember(host->host, *ip);
    } else {
        resolver_.remember(target, SrvRecord{*resolved});
    }
}

void Sources::configure(const config::Config& config) {
    own_listeners_ = own_listeners_of(config);
    udp_upstreams_.clear();
    for (const config::Listener& listener : config.listeners) {
        if (listener.protocol == config::Protocol::udp) udp_upstreams_.insert(listener.upstream.value_or(""));
    }
    configured_names_.clear();
    api_upstreams_.clear();
    auto previous = std::exchange(followers_, {});
    for (const config::Upstream& upstream : config.upstreams) {
        for (const config::Backend& backend : upstream.backends) add_name(configured_names_, backend);
        if (upstream.takes_api_backends()) api_upstreams_.insert(upstream.name);
        if (!upstream.discovery || (!upstream.discovery->file && !upstream.discovery->url)) continue;
        if (upstream.discovery->url)
            add_name(configured_names_, {.address = upstream.discovery->url->address});
        followers_.insert(previous.extract(upstream.name));
        std::unique_ptr<Follower>& follower = followers_[upstream.name];
        if (!follower) {
            follower =
                std::make_unique<Follower>(loop_, resolver_, inherited_[upstream.name], [this](bool is_new) {
                    has_new_names_ |= is_new;
                    note_answer();
                });
        }
        follower->configure(upstream);
    }
    inherited_.clear();
    is_configured_ = true;
    resolver_.track(names_to_track(), config.dns);
}

std::set<std::string> Sources::names_to_track() const {
    std::set<std::string> names = configured_names_;
    for (const auto& [upstream, follower] : followers_) {
        for (const List& list : {follower->list().current(), follower->list().candidate()}) {
            if (list) std::ranges::for_each(*list, std::bind_front(add_name, std::ref(names)));
        }
    }
    for (const std::string& upstream : api_upstreams_) {
        for (const auto& [name, backend] : added_to(upstream)) add_name(names, backend);
    }
    for (const Lookup& lookup : lookups_) add_name(names, lookup.backend);
    return names;
}

bool Sources::is_pending() const {
    return has_new_names_ || resolver_.is_busy() ||
           std::ranges::any_of(followers_, [](const auto& entry) { return entry.second->is_pending(); });
}

void Sources::stop() {
    for (const auto& [upstream, follower] : followers_) follower->stop();
}

void Sources::add(const std::string& upstream, const config::Backend& backend) {
    remove(upstream, backend.name());
    added_[upstream].emplace(backend.name(), backend).first->second.origin = config::Origin::api;
    has_new_names_ |= name_to_look_up(backend).has_value();
    note_answer();
}

void Sources::remove(const std::string& upstream, const std::string& name) {
    std::map<std::string, config::Backend>& backends = added_[upstream];
    const auto removed = backends.extract(name);
    if (backends.empty()) added_.erase(upstream);
    has_new_names_ |= removed && name_to_look_up(removed.mapped());
    note_answer();
}

const std::map<std::string, config::Backend>& Sources::added_to(const std::string& upstream) const {
    static const std::map<std::string, config::Backend> none;
    const auto found = added_.find(upstream);
    return found == added_.end() ? none : found->second;
}

bool Sources::has_looked_up(const config::Backend& backend) const {
    const std::optional<std::string> name = name_to_look_up(backend);
    return !name || resolver_.has_looked_up(*name);
}

Target Sources::preview(const config::Backend& backend, const config::Upstream& upstream) const {
    Target target = resolve(backend, resolver_);
    Admission(upstream, own_listeners_, udp_upstreams_.contains(upstream.name)).filter(target);
    return target;
}

void Sources::look_up(const config::Backend& backend, std::function<void()> then) {
    lookups_.push_back({backend, std::move(then), loop_.running_time() + longest_lookup});
    has_new_names_ = true;
    note_answer();
}

std::vector<Target> Sources::targets_of(const config::Upstream& upstream) const {
    std::vector<Target> targets;
    Admission admission(upstream, own_listeners_, udp_upstreams_.contains(upstream.name));
    const auto follower = followers_.find(upstream.name);
    const List list = follower != followers_.end() ? follower->second->list().current() : nullptr;
    const std::size_t most =
        upstream.backends.size() + (list ? list->size() : 0) + added_to(upstream.name).size();
    targets.reserve(most);
    FirstOfEach first_of_each(upstream.discovery ? most : 0);
    const auto add = [&](const config::Backend& backend) {
        if (!upstream.discovery || first_of_each.take(backend))
            admission.filter(targets.emplace_back(resolve(backend, resolver_)));
    };
    std::ranges::for_each(upstream.backends, add);
    if (list) std::ranges::for_each(*list, add);
    if (!upstream.takes_api_backends()) return targets;
    for (const auto& [name, backend] : added_to(upstream.name)) add(backend);
    return targets;
}

Lists Sources::lists() const {
    Lists lists;
    for (const auto& [upstream, follower] : followers_) lists[upstream] = follower->list().current();
    return lists;
}

const FeedStatus* Sources::status_of(const std::string& upstream) const {
    const auto found = followers_.find(upstream);
    return found == followers_.end() ? nullptr : &found->second->status();
}

LastGoodList::Addresses Sources::addresses_of(const List& list, const config::Upstream& upstream) const {
    LastGoodList::Addresses addresses{
        std::ranges::all_of(*list, std::bind_front(&Sources::has_looked_up, this))};
    Admission admission(upstream, own_listeners_, udp_upstreams_.contains(upstream.name));
    for (auto backend = list->begin(); backend != list->end() && !addresses.has_usable; ++backend) {
        Target target = resolve(*backend, resolver_);
        admission.filter(target);
        addresses.has_usable = !target.endpoints.empty();
        if (addresses.refusal.empty()) addresses.refusal = target.refusal;
    }
    return addresses;
}

void Sources::run_task() {
    if (!is_configured_) return;
    if (std::exchange(has_new_names_, false)) resolver_.update(names_to_track());
    bool has_new_list = false;
    for (const auto& [upstream, follower] : followers_) {
        if (const List& candidate = follower->list().candidate())
            has_new_list |= follower->settle(addresses_of(candidate, follower->upstream()));
    }
    if (has_new_list) resolver_.update(names_to_track());
    on_update_(std::exchange(has_changed_, false) || has_new_list);
    end_lookups();
}

void Sources::end_lookups() {
    std::vector<std::function<void()>> due;
    std::erase_if(lookups_, [&](const Lookup& lookup) {
        const bool is_over = has_looked_up(lookup.backend) || loop_.running_time() >= lookup.deadline;
        if (is_over) due.push_back(lookup.then);
        return is_over;
    });
    if (!lookups_.empty()) lookup_timer_.expire_at(lookups_.front().deadline);
    if (due.empty()) return;
    // The names are still tracked during the calls, and afterwards only if their backends have been added.
    for (const std::function<void()>& then : due) then();
    has_new_names_ = true;
    note_answer();
}

}  // namespace evenkeel::discovery
