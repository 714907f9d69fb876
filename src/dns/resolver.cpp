#include "evenkeel/dns/resolver.h"

#include <netdb.h>
#include <pthread.h>

#include <algorithm>
#include <deque>
#include <mutex>
#include <thread>

#include "evenkeel/base/log.h"
#include "evenkeel/base/text.h"

namespace evenkeel::dns {
namespace {

constexpr int most_threads = 16;
constexpr Duration retry_period = 2s;

Result<std::vector<IpAddress>> ask_system(const std::string& name) {
    addrinfo hints{};
    hints.ai_socktype = SOCK_STREAM;
    addrinfo* list = nullptr;
    if (const int error = getaddrinfo(name.c_str(), nullptr, &hints, &list); error != 0) {
        return Error{to_lower(gai_strerror(error))};
    }
    const std::unique_ptr<addrinfo, void (*)(addrinfo*)> owner(list, freeaddrinfo);
    std::set<IpAddress> found;
    for (; list != nullptr; list = list->ai_next) found.insert(IpAddress::of(*list->ai_addr));
    if (std::ranges::any_of(found, &IpAddress::is_v4))
        std::erase_if(found, [](const auto& ip) { return !ip.is_v4(); });
    return std::vector(found.begin(), found.end());
}

}  // namespace

/// A lookup cannot be cancelled, so the threads are detached, and share only this with the resolver.
struct Resolver::Queue {
    std::mutex mutex;
    std::deque<std::string> names;
    int threads = 0;
    event::Loop* loop = nullptr;
    Resolver* resolver = nullptr;  ///< Null once it has gone.

    void serve() {
        pthread_setname_np(pthread_self(), "ek-dns");
        std::unique_lock lock(mutex);
        while (resolver != nullptr && !names.empty()) {
            const std::string name = std::move(names.front());
            names.pop_front();
            lock.unlock();
            const auto answer = ask_system(name);
            lock.lock();
            if (resolver != nullptr)
                loop->post([to = resolver, name, answer] { to->take_answer(name, answer); });
        }
        --threads;
    }
};

Resolver::Resolver(event::Loop& loop, std::function<void(bool)> on_answer)
    : on_answer_(std::move(on_answer)),
      queue_(std::make_shared<Queue>()),
      retry_timer_(loop, event::Callback::to<&Resolver::retry_failed>(this)) {
    queue_->loop = &loop;
    queue_->resolver = this;
}

Resolver::~Resolver() {
    const std::lock_guard lock(queue_->mutex);
    queue_->resolver = nullptr;
}

void Resolver::track(const std::set<std::string>& names) {
    std::erase_if(entries_, [&](const auto& entry) { return !names.contains(entry.first); });
    for (const std::string& name : names) look_up(name, entries_[name]);
}

void Resolver::remember(const std::string& name, const IpAddress& address) {
    std::vector<IpAddress>& addresses = entries_[name].addresses;
    if (std::ranges::find(addresses, address) == addresses.end()) addresses.push_back(address);
}

bool Resolver::is_busy() const {
    return std::ranges::any_of(entries_, [](const auto& entry) { return entry.second.is_pending; });
}

std::vector<IpAddress> Resolver::addresses_of(const std::string& name) const {
    const auto entry = entries_.find(name);
    return entry == entries_.end() ? std::vector<IpAddress>() : entry->second.addresses;
}

void Resolver::look_up(const std::string& name, Entry& entry) {
    if (std::exchange(entry.is_pending, true)) return;
    const std::lock_guard lock(queue_->mutex);
    queue_->names.push_back(name);
    if (queue_->threads == most_threads) return;
    ++queue_->threads;
    std::thread([queue = queue_] { queue->serve(); }).detach();
}

void Resolver::take_answer(const std::string& name, const Result<std::vector<IpAddress>>& answer) {
    const auto found = entries_.find(name);
    if (found == entries_.end()) return;
    Entry& entry = found->second;
    entry.is_pending = false;
    const bool had_failed = std::exchange(entry.has_failed, !answer);
    if (!answer) {
        if (!had_failed) log::warn("cannot resolve {}: {}; will keep trying", name, answer.error().message);
        if (!retry_timer_.is_set()) retry_timer_.expire_in(retry_period);
        on_answer_(false);
        return;
    }
    if (had_failed) log::info("{} resolves now", name);
    on_answer_(std::exchange(entry.addresses, *answer) != *answer);
}

void Resolver::retry_failed() {
    for (auto& [name, entry] : entries_) {
        if (entry.has_failed) look_up(name, entry);
    }
}

}  // namespace evenkeel::dns
