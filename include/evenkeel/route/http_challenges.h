#pragma once

#include <optional>
#include <set>
#include <string>
#include <string_view>

#include "evenkeel/base/guarded.h"
#include "http1/head.h"

namespace evenkeel::route {

/// Answers to ACME's HTTP-01 (RFC 8555, 8.3). An answer follows from the token and the account key alone, so
/// any node with that key can give it. Any thread may use this.
class HttpChallenges {
public:
    static bool is_token(std::string_view text);

    void configure(std::set<std::string> names, std::string thumbprint);

    /// Nothing for a request that is not a challenge for one of the names.
    std::optional<std::string> answer(const http1::RequestHead& head) const;

private:
    struct Account {
        std::set<std::string> names;
        std::string thumbprint;
    };

    Guarded<Account> account_;
};

}  // namespace evenkeel::route
