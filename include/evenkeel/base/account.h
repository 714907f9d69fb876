#pragma once

#include <sys/types.h>

#include <string>

#include "evenkeel/base/result.h"

namespace evenkeel {

/// A user of this machine.
struct Account {
    std::string name;
    uid_t user = 0;
    gid_t group = 0;

    static Result<Account> find(const std::string& name_or_number);

    bool operator==(const Account&) const = default;
};

}  // namespace evenkeel
