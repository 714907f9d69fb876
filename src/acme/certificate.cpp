#include "certificate.h"

#include <fmt/format.h>

#include <algorithm>

#include "evenkeel/base/base64.h"
#include "evenkeel/base/hash.h"
#include "evenkeel/base/log.h"
#include "evenkeel/base/random.h"
#include "evenkeel/base/text.h"
#include "storage.h"

namespace evenkeel::acme {
namespace {

using Use = tls::ManagedCertificates::Use;

constexpr Duration lock_poll_period = 500ms;
constexpr Duration advice_back_off = 10min;

/// As RFC 9773 has it. Empty for a certificate that lacks the parts.
std::string id_of(const tls::CertificateInfo& leaf) {
    return leaf.authority_key_id.empty()
               ? ""
               : to_base64url(leaf.authority_key_id) + "." + to_base64url(leaf.serial);
}

/// The same after a restart, and different for each certificate.
double jitter_of(const tls::CertificateInfo& leaf) {
    return Random(stable_hash(leaf.serial)).between(0, 1);
}

/// Of the settings whose change may mend a failure.
std::string digest_of(const config::Acme& settings, const std::vector<std::string>& challenges) {
    const config::ExternalAccount eab = settings.eab.value_or(config::ExternalAccount());
    const std::vector<std::string> parts{settings.directory.to_string(),
                                         settings.email.value_or(""),
                                         settings.profile.value_or(""),
                                         settings.ca ? settings.ca->contents : "",
                                         eab.key_id,
                                         eab.hmac,
                                         join(challenges, ",")};
    return fmt::format("{:08x}", static_cast<std::uint32_t>(stable_hash(join(parts, "\n"))));
}

}  // namespace

Certificate::Certificate(event::Loop& loop, std::string name, Shared& shared,
                         std::function<void(bool)> on_done)
    : loop_(loop),
      name_(std::move(name)),
      shared_(shared),
      on_done_(std::move(on_done)),
      jitter_(Random::unpredictable().between(0, 1)) {}

Certificate::~Certificate() {
    for (const Use use : {Use::clients, Use::challenge}) shared_.certificates->erase(use, name_);
    shared_.statuses.with([&](Statuses& all) { all.erase(name_); });
}

void Certificate::configure(const config::Acme& settings, const std::vector<std::string>& challenges) {
    if (settings != settings_ || challenges != challenges_) stop();
    if (settings.storage != settings_.storage) certificate_version_ = record_version_ = std::nullopt;
    settings_ = settings;
    challenges_ = challenges;
    folder_ = folder_of(settings.storage, name_);
    directory_ = settings.directory.to_string();
    settings_digest_ = digest_of(settings, challenges);
    if (!is_busy()) refresh();
}

void Certificate::refresh() {
    if (const FileVersion now = version_of_file(record_path()); std::exchange(record_version_, now) != now) {
        const Result<std::string> text = read_regular_file(record_path(), largest_stored_file_mib);
        record_ = Record::decode(text ? *text : "");
    }
    record_.follow_settings(directory_, settings_digest_);
    if (const FileVersion now = version_of_file(certificate_path());
        certificate_version_ != now || !is_stored_)
        load_certificate();
    if (leaf_ && std::exchange(record_.advised_id, id_of(*leaf_)) != id_of(*leaf_)) {
        record_.window.reset();
        record_.ask_at = {};
    }
    report();
}

void Certificate::load_certificate() {
    const FileVersion version = version_of_file(certificate_path());
    const bool is_new = std::exchange(certificate_version_, version) != version;
    const Result<std::string> pem = read_regular_file(certificate_path(), largest_stored_file_mib);
    const Result<> served = pem ? serve(*pem) : pem.error();
    is_stored_ = static_cast<bool>(served);
    if (!served && is_new && version != FileVersion())
        log::warn("[acme] name={} cannot use {}: {}", name_, certificate_path(), served.error().message);
    // We were stopped between the writing of the certificate and that of its record.
    if (served && !record_.order_key.empty() && pem->starts_with(record_.order_key)) {
        record_.note_success(std::nullopt, WallClock::now());
        record_.issued_by = directory_;
        record_.profile = settings_.profile.value_or("");
    }
}

Result<> Certificate::serve(const std::string& pem) {
    const std::optional<tls::CertificateInfo> leaf = tls::leaf_of(pem);
    if (!leaf || !tls::ends_whole(pem)) return Error{"it holds no whole certificate"};
    if (std::ranges::count(leaf->names, name_) == 0) return Error{"it is for another name"};
    if (leaf_ && leaf_->not_after > WallClock::now() && leaf->not_after <= WallClock::now())
        return Error{"it expired at " + format_timestamp(leaf->not_after)};
    if (const std::optional<tls::CredentialFlaw> flaw = tls::find_flaw({{}, pem, pem}))
        return Error{(flaw->file == "key" ? "its key " : "it ") + flaw->problem};
    next_pem_ = pem;
    switch_at_ = leaf_ ? std::min(leaf->not_before, leaf_->not_after) : WallTime();
    leaf_ = leaf;
    switch_if_due(WallClock::now());
    return {};
}

void Certificate::switch_if_due(WallTime now) {
    if (!next_pem_.empty() && now >= switch_at_)
        shared_.certificates->set(Use::clients, name_, std::exchange(next_pem_, ""));
}

Result<> Certificate::save() {
    Result<> saved = replace_file(record_path(), record_.encode());
    if (saved) record_version_ = version_of_file(record_path());
    return saved;
}

bool Certificate::is_from_this_authority() const {
    return record_.issued_by.empty() || record_.issued_by == directory_;
}

WallTime Certificate::due_at() const {
    const bool is_as_configured =
        is_from_this_authority() &&
        (record_.issued_by.empty() || record_.profile == settings_.profile.value_or(""));
    if (!leaf_ || !is_stored_ || !is_as_configured || !record_.order_url.empty()) return {};
    return record_.renewal_time(*leaf_, jitter_of(*leaf_));
}

Certificate::Need Certificate::need(WallTime now) {
    record_.follow_clock(now);
    switch_if_due(now);
    if (is_busy() || loop_.running_time() < try_lock_at_ || now < record_.held_until) return Need::nothing;
    const WallTime due = due_at();
    // The advice may be to wait, so it goes first.
    if (leaf_ && due != WallTime() && now < leaf_->not_after && !record_.advised_id.empty() &&
        now >= record_.ask_at)
        return Need::advice;
    return now >= std::max(due, record_.earliest_attempt(jitter_)) ? Need::order : Need::nothing;
}

Result<Certificate::Need> Certificate::claim() {
    Result<Fd> lock = try_lock(folder_);
    if (!lock) return lock.error();
    if (!*lock) try_lock_at_ = loop_.running_time() + lock_poll_period;
    refresh();
    const Need needed = need(WallClock::now());
    if (needed != Need::nothing) lock_ = std::move(*lock);
    return needed;
}

Certificate::Need Certificate::confirm_need() {
    const Result<Need> needed = claim();
    lock_.reset();
    return needed ? *needed : need(WallClock::now());
}

void Certificate::work(const Authority& authority) {
    const Result<Need> needed = claim();
    if (!needed) return give_up({needed.error().message});
    if (*needed == Need::advice) return ask_for_advice(authority);
    if (*needed == Need::nothing || authority.account_url.empty()) return lock_.reset();
    log::info("[acme] name={} is {} a certificate at {}", name_,
              record_.order_url.empty() ? "ordering" : "going on with its order of",
              settings_.directory.origin());
    work_ = std::make_unique<Issuance>(
        loop_, authority,
        Issuance::Links{
            name_, challenges_, leaf_ && is_from_this_authority() ? id_of(*leaf_) : "", record_,
            [this] { return save(); },
            [this](const std::string& pem) { shared_.certificates->set(Use::challenge, name_, pem); },
            std::bind_front(&Certificate::on_issuance, this)});
}

void Certificate::give_up(const Failure& failure) {
    const Result<Need> claimed = claim();
    const Need needed = claimed ? *claimed : need(WallClock::now());
    if (needed == Need::advice) on_advice(failure);
    if (needed == Need::order) on_issuance(failure);
}

void Certificate::ask_for_advice(const Authority& authority) {
    std::string url = authority.directory.value_or(Directory()).renewal_info;
    if (url.empty()) return on_advice(Reply());
    if (!url.ends_with('/')) url += '/';
    auto client = std::make_unique<Client>(loop_, authority);
    client->get(url + record_.advised_id, std::bind_front(&Certificate::on_advice, this));
    work_ = std::move(client);
}

void Certificate::on_advice(const Result<Reply, Failure>& reply) {
    const WallTime before = due_at();
    if (reply) {
        record_.note_advice(parse_window(reply->body), reply->retry_after, WallClock::now());
    } else {
        const Failure& failure = reply.error();
        log::info("[acme] name={} got no advice on when to renew: {}", name_, failure.text);
        record_.note_advice(
            {}, failure.is_refusal() ? failure.retry_after : failure.retry_after.value_or(advice_back_off),
            WallClock::now());
    }
    if (due_at() != before)
        log::info("[acme] name={} will be renewed at {}, as the authority advises", name_,
                  format_timestamp(due_at()));
    refresh();  // A reload may have come meanwhile, and left the files unread.
    finish(false);
}

void Certificate::on_issuance(const Result<std::string, Failure>& pem) {
    if (!pem) return note_failure(pem.error());
    const std::optional<tls::CertificateInfo> replaced = leaf_;
    if (const Result<> served = serve(*pem); !served) {
        record_.forget_order();
        return note_failure({"the authority's certificate is of no use: " + served.error().message});
    }
    // It is in use even if this fails. The order then stays, so that the next attempt fetches it again.
    if (const Result<> written = replace_file(certificate_path(), *pem); !written)
        return note_failure({written.error().message});
    record_.note_success(replaced, WallClock::now());
    record_.issued_by = directory_;
    record_.profile = settings_.profile.value_or("");
    ++status_.successes;
    refresh();
    log::info("[acme] name={} has a new certificate, valid until {}", name_,
              format_timestamp(status_.expires_at.value_or(WallTime())));
    if (due_at() <= WallClock::now()) {
        ++record_.orders;
        log::warn("[acme] name={} is due for renewal already; is this machine's clock right?", name_);
    }
    finish(false);
}

void Certificate::note_failure(const Failure& failure) {
    record_.note_failure(failure.text, failure.retry_after, WallClock::now());
    ++status_.failures;
    log::warn("[acme] name={} got no certificate, and will try again at {}: {}", name_,
              format_timestamp(record_.earliest_attempt(jitter_)), failure.text);
    finish(true);
}

void Certificate::finish(bool has_failed) {
    // If this fails, the record in memory stands, and the next attempt reports the cause.
    if (lock_) std::ignore = save();
    if (record_.order_url.empty()) shared_.certificates->erase(Use::challenge, name_);
    if (work_) loop_.dispose(std::move(work_));
    lock_.reset();
    report();
    on_done_(has_failed);
}

void Certificate::stop() {
    work_.reset();
    lock_.reset();
}

void Certificate::report() {
    const WallTime now = WallClock::now();
    status_.file = certificate_path();
    if (leaf_) status_.expires_at = leaf_->not_after;
    status_.next_renewal = std::max({due_at(), record_.earliest_attempt(jitter_), now});
    status_.error = due_at() <= now ? record_.last_error : "";
    shared_.statuses.with([&](Statuses& all) { all[name_] = status_; });
}

}  // namespace evenkeel::acme
