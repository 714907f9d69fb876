#include "evenkeel/dns/resolver.h"

#include <algorithm>

#include "channel.h"

namespace evenkeel::dns {
namespace {

using Kind = Answer::Kind;
using Type = Channel::Type;

constexpr std::string_view service_prefix = "srv:";
constexpr Duration longest_back_off = 5s;
/// So that thousands of names do not overrun a server at once.
constexpr std::size_t most_open_questions = 128;

template <typename T>
bool replace(std::vector<T>& known, std::vector<T> fresh) {
    std::ranges::sort(fresh);
    fresh.erase(std::ranges::unique(fresh).begin(), fresh.end());
    return std::exchange(known, fresh) != fresh;
}

/// Of the two families' answers. Some servers always fail the one that they have no records of, so a failure
/// that has no addresses to keep leaves the word to the other.
Answer merge(Answer first, Answer second) {
    const auto weight = [](const Answer& answer) {
        return std::tuple(answer.kind == Kind::found, !answer.addresses.empty(), answer.kind == Kind::none);
    };
    if (weight(second) > weight(first)) std::swap(first, second);
    if (second.kind == Kind::found) first.ttl = std::min(first.ttl, second.ttl);
    first.addresses.insert(first.addresses.end(), second.addresses.begin(), second.addresses.end());
    return first;
}

/// A failed lookup takes no address away: it comes with those of its family in `last`.
Answer or_last(Answer answer, Type type, const std::vector<IpAddress>& last) {
    if (answer.kind != Kind::failed) return answer;
    std::ranges::copy_if(last, std::back_inserter(answer.addresses),
                         [&](const IpAddress& address) { return address.is_v4() == (type == Type::a); });
    return answer;
}

}  // namespace

struct Resolver::Entry {
    Entry(Resolver& owner, std::string looked_up)
        : resolver(owner),
          name(std::move(looked_up)),
          timer(owner.loop_, event::Callback::to<&Entry::on_due>(this)) {}

    void on_due() { resolver.look_up(*this); }

    Resolver& resolver;
    std::string name;
    std::vector<IpAddress> addresses;
    std::vector<Service> services;
    event::Timer timer;
    std::optional<Duration> missing_since;
    Duration back_off{};  ///< Zero after a lookup that worked.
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

void Resolver::track(const std::set<std::string>& names, const config::Dns& settings) {
    settings_ = settings;
    wanted_ = names;
    follow_services();
    // A new channel reads the system's settings again.
    channel_ = entries_.empty() ? nullptr : std::make_unique<Channel>(loop_, settings.servers);
    for (const auto& [name, entry] : entries_) {
        entry->is_fresh = false;
        entry->timer.expire_in(0s);
    }
}

/// Leaves an entry for each wanted name and each target of a wanted service, and no other.
void Resolver::follow_services() {
    std::set<std::string> needed = wanted_;
    for (const std::string& name : wanted_) {
        for (const Service& service : entry_for(name).services) {
            if (!IpAddress::parse(service.target.host)) needed.insert(entry_for(service.target.host).name);
        }
    }
    std::erase_if(entries_, [&](const auto& entry) { return !needed.contains(entry.first); });
}

void Resolver::remember(const std::string& name, const IpAddress& address) {
    std::vector<IpAddress>& known = entry_for(name).addresses;
    known.push_back(address);
    replace(known, known);
}

void Resolver::remember(const std::string& name, const Service& service) {
    std::vector<Service>& known = entry_for(name).services;
    known.push_back(service);
    replace(known, known);
}

bool Resolver::is_busy() const {
    return std::ranges::any_of(entries_, [](const auto& entry) { return !entry.second->is_fresh; });
}

std::vector<IpAddress> Resolver::addresses_of(const std::string& name) const {
    const auto entry = entries_.find(name);
    return entry == entries_.end() ? std::vector<IpAddress>() : entry->second->addresses;
}

std::vector<Service> Resolver::services_of(const std::string& name) const {
    const auto entry = entries_.find(name);
    return entry == entries_.end() ? std::vector<Service>() : entry->second->services;
}

void Resolver::look_up(Entry& entry) {
    if (channel_->open_questions() >= most_open_questions) {
        entry.timer.expire_in(10ms);
    } else if (entry.name.starts_with(service_prefix)) {
        channel_->ask(entry.name.substr(service_prefix.size()), Type::srv,
                      [this, name = entry.name](const Answer& answer) { take_answer(name, answer); });
    } else {
        ask_for_addresses(entry.name);
    }
}

void Resolver::ask_for_addresses(const std::string& name) {
    const bool wants_both = settings_.family == config::Family::both;
    const Type first = settings_.family == config::Family::prefer_ipv6 ? Type::aaaa : Type::a;
    const Type second = first == Type::a ? Type::aaaa : Type::a;

    Answer local = channel_->read_hosts_file(name, first);
    if (local.kind != Kind::found || wants_both)
        local = merge(local, channel_->read_hosts_file(name, second));
    // RFC 6761 keeps this name from ever being sent to a server.
    if (local.kind != Kind::found && name == "localhost")
        local = {Kind::found, {}, {}, {IpAddress::parse("127.0.0.1").value_or(IpAddress())}};
    if (local.kind == Kind::found) {
        take_answer(name, local);
        return;
    }
    channel_->ask(name, first, [=, this](const Answer& reply) {
        const Answer answer = or_last(reply, first, addresses_of(name));
        if (!wants_both && !answer.addresses.empty()) {
            take_answer(name, answer);
            return;
        }
        channel_->ask(name, second, [=, this](const Answer& other) {
            take_answer(name, merge(answer, or_last(other, second, addresses_of(name))));
        });
    });
}

void Resolver::take_answer(const std::string& name, const Answer& answer) {
    const auto found = entries_.find(name);
    if (found == entries_.end()) return;
    Entry& entry = *found->second;
    entry.is_fresh = true;
    loop_.defer(*this);

    const Duration now = loop_.running_time();
    entry.missing_since =
        answer.kind == Kind::none ? std::optional(entry.missing_since.value_or(now)) : std::nullopt;
    if (answer.kind == Kind::found) {
        if (std::exchange(entry.back_off, 0s) != 0s) log::info("{} resolves now", name);
        entry.timer.expire_in(std::clamp(answer.ttl, settings_.min_ttl, settings_.max_ttl));
    } else {
        if (entry.back_off == 0s) log::warn("cannot resolve {}: {}; will keep trying", name, answer.problem);
        entry.back_off = std::max(settings_.min_ttl, std::min(2 * entry.back_off, longest_back_off));
        const Duration until_gone = entry.missing_since.value_or(now) + settings_.max_ttl - now;
        entry.timer.expire_in(until_gone > 0s
                                  ? std::min(entry.back_off, std::max(until_gone, settings_.min_ttl))
                                  : entry.back_off);
        if (until_gone > 0s) return;
    }
    const bool addresses_differ = replace(entry.addresses, answer.addresses);
    if (!replace(entry.services, answer.services) && !addresses_differ) return;
    has_changed_ = true;
    log::info("[dns] {} has {} records now", name, entry.addresses.size() + entry.services.size());
}

void Resolver::run_task() {
    if (has_changed_) follow_services();
    // A service's new targets are waited for, so that it is never without backends in between.
    const auto lacks_first_answer = [](const auto& entry) { return !entry.second->is_fresh; };
    const bool is_settled = std::ranges::none_of(entries_, [&](const auto& entry) {
        return !wanted_.contains(entry.first) && lacks_first_answer(entry);
    });
    on_answer_(is_settled && std::exchange(has_changed_, false));
}

}  // namespace evenkeel::dns
