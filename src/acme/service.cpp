#include "evenkeel/acme/service.h"

#include <algorithm>
#include <future>

#include "evenkeel/config/certificates.h"
#include "evenkeel/event/thread.h"
#include "manager.h"

namespace evenkeel::acme {
namespace {

constexpr Duration longest_wait_for_storage = 5s;

bool listens_on(const config::Listener& listener, std::uint16_t port) {
    return std::ranges::any_of(listener.listen,
                               [&](const ListenAddress& address) { return address.host_port.port == port; });
}

/// HTTP-01 goes first, since any node can answer it, unless the ports say that only the other would arrive.
std::vector<std::string> challenges_for(const config::Config& config) {
    bool has_plain = false;
    bool has_port_80 = false;
    bool has_port_443 = false;
    for (const config::Listener& listener : config.listeners) {
        has_plain |= listener.is_plain_http();
        has_port_80 |= listener.is_plain_http() && listens_on(listener, 80);
        has_port_443 |= listener.tls && !listener.tls->acme.empty() && listens_on(listener, 443);
    }
    std::vector<std::string> types{std::string(tls_alpn_01)};
    if (has_plain) types.emplace(has_port_443 && !has_port_80 ? types.end() : types.begin(), http_01);
    return types;
}

}  // namespace

Service::Service() = default;
Service::~Service() = default;

void Service::configure(const config::Config& config) {
    Manager::Settings settings{config.acme.value_or(config::Acme()), config.dns, challenges_for(config),
                               config::acme_names_of(config.listeners)};
    if (!thread_ && settings.names.empty()) return;
    if (!thread_) thread_ = std::make_unique<event::Thread<Manager>>("ek-acme", &shared_);
    const auto loaded = std::make_shared<std::promise<void>>();
    const std::future<void> future = loaded->get_future();
    thread_->post([settings = std::move(settings), loaded](Manager& manager) {
        manager.configure(settings);
        loaded->set_value();
    });
    future.wait_for(longest_wait_for_storage);
}

void Service::begin() {
    if (thread_) thread_->post(&Manager::begin);
}

void Service::stop() {
    if (thread_) thread_->post(&Manager::stop);
}

}  // namespace evenkeel::acme
