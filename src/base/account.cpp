#include "evenkeel/base/account.h"

#include <pwd.h>

#include <vector>

#include "evenkeel/base/text.h"

namespace evenkeel {

Result<Account> Account::find(const std::string& name_or_number) {
    passwd entry{};
    passwd* found = nullptr;
    std::vector<char> storage(65536);
    const std::optional<uid_t> number = parse_integer<uid_t>(name_or_number);
    const int error =
        number ? getpwuid_r(*number, &entry, storage.data(), storage.size(), &found)
               : getpwnam_r(name_or_number.c_str(), &entry, storage.data(), storage.size(), &found);
    if (found != nullptr) return Account{entry.pw_name, entry.pw_uid, entry.pw_gid};
    // Containers often run under a number that has no entry.
    if (number && *number != static_cast<uid_t>(-1)) return Account{name_or_number, *number, *number};
    return Error{"there is no user " + quoted_string(name_or_number) +
                 (error != 0 ? ": " + errno_text(error) : "")};
}

}  // namespace evenkeel
