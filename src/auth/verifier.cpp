#include "evenkeel/auth/verifier.h"

#include "digest.h"
#include "evenkeel/auth/password.h"
#include "evenkeel/base/random.h"

namespace evenkeel::auth {

std::optional<Login> login_of(std::string_view authorization, const config::Users& users) {
    std::optional<Credentials> credentials = parse_basic(authorization);
    if (!credentials || users.empty()) return std::nullopt;
    static const std::string salt = std::to_string(Random::unpredictable().next());
    const auto user = users.find(credentials->user);
    Login login{std::move(credentials->password),
                (user != users.end() ? user : users.begin())->second,
                user != users.end(),
                {}};
    // Only the password can have a colon.
    login.tag = digest_of(salt + (login.is_known_user ? "+" : "-") + credentials->user + ":" + login.hash +
                              ":" + login.password,
                          EVP_sha256());
    return login.tag.empty() ? std::nullopt : std::optional(std::move(login));
}

void Verifier::ask(Login login, const IpAddress& client, Waiter& waiter) {
    const auto [entry, is_new] = waiting_.try_emplace(login.tag);
    entry->second.push_back(waiter);
    if (!is_new) return;
    // The loop outlives the hasher. It runs a job only while this object lives.
    submit_({std::move(login), client, [this, &loop = loop_, tag = entry->first](Verdict verdict) {
                 loop.post([this, tag, verdict] { on_answer(tag, verdict); });
             }});
}

void Verifier::on_answer(const std::string& tag, Verdict verdict) {
    cache_.add(tag, verdict);
    const auto entry = waiting_.extract(tag);
    for (List<Waiter>& waiters = entry.mapped(); !waiters.empty();) {
        Waiter& waiter = waiters.front();
        waiter.unlink();
        waiter.on_verdict(verdict);
    }
}

}  // namespace evenkeel::auth
