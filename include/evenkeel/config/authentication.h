#pragma once

#include <map>
#include <string>
#include <vector>

#include "evenkeel/base/result.h"
#include "evenkeel/base/shared.h"

namespace evenkeel::config {

/// The hash of each user's password.
using Users = std::map<std::string, std::string, std::less<>>;

/// Reads the format of Apache's `htpasswd`. An error begins with the number of its line, and shows no hash.
Result<Users> parse_users(std::string_view text);

struct PasswordFile {
    std::string path;
    Shared<Users> users;

    bool operator==(const PasswordFile&) const = default;
};

struct BasicAuth {
    PasswordFile file;
    std::string realm;

    bool operator==(const BasicAuth&) const = default;
};

struct ForwardAuth {
    std::string upstream;
    std::string path;
    std::vector<std::string> copy_headers;

    bool operator==(const ForwardAuth&) const = default;
};

}  // namespace evenkeel::config
