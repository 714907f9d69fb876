#pragma once

#include <map>

#include "evenkeel/auth/hasher.h"
#include "evenkeel/base/list.h"
#include "evenkeel/config/authentication.h"

namespace evenkeel::auth {

/// Nothing if the value of Authorization has no credentials for the Basic scheme.
std::optional<Login> login_of(std::string_view authorization, const config::Users& users);

/// One worker's way to the hasher. Requests with the same login share one job.
class Verifier : NonMovable {
public:
    /// Stops waiting when it is unlinked.
    class Waiter : public Link<Waiter> {
    public:
        virtual void on_verdict(Verdict verdict) = 0;

    protected:
        ~Waiter() = default;
    };

    using Submit = std::function<void(Hasher::Job)>;

    Verifier(event::Loop& loop, Submit submit) : loop_(loop), submit_(std::move(submit)) {}

    std::optional<Verdict> recall(const Login& login) { return cache_.find(login.tag); }

    /// The verdict comes from the loop.
    void ask(Login login, const IpAddress& client, Waiter& waiter);

private:
    void on_answer(const std::string& tag, Verdict verdict);

    event::Loop& loop_;
    Submit submit_;
    VerdictCache cache_;
    std::map<std::string, List<Waiter>> waiting_;  ///< By tag.
};

}  // namespace evenkeel::auth
