#include "manager.h"

#include <algorithm>

#include "evenkeel/base/log.h"
#include "storage.h"

namespace evenkeel::acme {
namespace {

using Need = Certificate::Need;

/// Times are by the wall clock, which can jump, so they are polled.
constexpr Duration poll_period = 500ms;
constexpr std::ptrdiff_t most_at_once = 16;

}  // namespace

void Manager::configure(const Settings& settings) {
    is_active_ = false;
    login_.reset();
    authority_ = {settings.acme};
    dns_ = settings.dns;
    names_ = settings.names;
    if (names_.empty()) return;
    // Even with nothing to order, this node may be asked another's challenge.
    if (const Result<> loaded = load_account_key(); !loaded) log::warn("[acme] {}", loaded.error().message);
    for (const std::string& name : names_) {
        std::unique_ptr<Certificate>& certificate = certificates_[name];
        if (!certificate)
            certificate =
                std::make_unique<Certificate>(loop_, name, shared_, std::bind_front(&Manager::on_done, this));
        certificate->configure(settings.acme, settings.challenges);
    }
}

void Manager::begin() {
    // Only now, since the listeners of the last config needed them.
    std::erase_if(certificates_, [&](const auto& entry) { return !names_.contains(entry.first); });
    is_active_ = true;
    schedule();
}

void Manager::stop() {
    is_active_ = false;
    login_.reset();
    for (const auto& [name, certificate] : certificates_) certificate->stop();
}

/// Those that have failed least come first.
std::vector<Certificate*> Manager::waiting() const {
    const WallTime now = WallClock::now();
    std::vector<Certificate*> all;
    for (const auto& [name, certificate] : certificates_) {
        if (certificate->need(now) != Need::nothing) all.push_back(certificate.get());
    }
    std::ranges::sort(all, {}, &Certificate::failures);
    return all;
}

void Manager::schedule() {
    if (!is_active_ || certificates_.empty()) return;
    timer_.expire_in(poll_period);
    if (login_) return;
    std::ptrdiff_t busy =
        std::ranges::count_if(certificates_, [](const auto& entry) { return entry.second->is_busy(); });
    const std::vector<Certificate*> next = waiting();
    if (busy == 0 && next.empty()) {
        log_out();
        authority_.hosts.reset();  // Or it would go on asking DNS.
    }
    for (Certificate* certificate : next) {
        if (busy >= most_at_once) return;
        const Need need = certificate->confirm_need();
        if (need == Need::nothing) continue;
        if (!authority_.directory || (need == Need::order && authority_.account_url.empty())) return log_in();
        certificate->work(authority_);
        busy += certificate->is_busy() ? 1 : 0;
    }
}

Result<> Manager::load_account_key() {
    const Result<Key> key = open_account_key(authority_.settings.storage);
    if (!key) return key.error();
    authority_.account_key = *key;
    shared_.http_challenges->configure(names_, key->thumbprint());
    return {};
}

/// Takes the next of its two steps.
void Manager::log_in() {
    if (const Result<> loaded = load_account_key(); !loaded) return on_login(Failure{loaded.error().message});
    const tls::Credentials trusted = config::CredentialFiles{authority_.settings.ca, {}, {}}.contents();
    if (!authority_.tls_context || !authority_.tls_context->is_current_for(trusted))
        authority_.tls_context = std::make_shared<tls::ClientContext>(trusted);
    if (!authority_.hosts) authority_.hosts = std::make_shared<Hosts>(loop_, dns_);
    login_ = std::make_unique<Client>(loop_, authority_);
    const Client::Done done = std::bind_front(&Manager::on_login, this);
    authority_.directory ? login_->find_account(done) : login_->find_directory(done);
}

void Manager::on_login(const Result<std::monostate, Failure>& result) {
    if (result) authority_ = login_->authority();
    if (login_) loop_.dispose(std::move(login_));
    if (result) return timer_.expire_in(0s);
    if (!authority_.directory) ++authority_.address_turn;
    // Advice needs no account.
    const bool has_directory = authority_.directory.has_value();
    for (Certificate* certificate : waiting()) {
        if (!has_directory || certificate->need(WallClock::now()) == Need::order)
            certificate->give_up(result.error());
    }
}

void Manager::on_done(bool has_failed) {
    if (has_failed) log_out();
    timer_.expire_in(0s);
}

/// What we know of the authority may be what is wrong, or be so by the time that it is next needed.
void Manager::log_out() {
    authority_.directory.reset();
    authority_.account_url.clear();
}

}  // namespace evenkeel::acme
