#pragma once

#include <string>
#include <string_view>

#include "evenkeel/base/fd.h"
#include "key.h"

/// The folder of keys and certificates. Several processes may share it: each name has a folder of its own,
/// and is changed only under that folder's lock.
namespace evenkeel::acme {

inline constexpr std::size_t largest_stored_file_mib = 1;

/// Makes the folder and the key, if there are none.
Result<Key> open_account_key(const std::string& storage);

std::string folder_of(const std::string& storage, const std::string& name);

/// Makes the folder if need be. Gives no descriptor while another process has the lock.
Result<Fd> try_lock(const std::string& folder);

/// Leaves the old contents or the new, whatever happens. Call it under the folder's lock.
Result<> replace_file(const std::string& path, std::string_view contents);

}  // namespace evenkeel::acme
