#pragma once

#include <array>
#include <cstdint>
#include <map>
#include <string>
#include <vector>

#include "evenkeel/base/fd.h"
#include "evenkeel/config/config.h"

namespace evenkeel::config {

/// Keeps the certificates, keys and authorities in a config as they are on disk. It polls, since inotify
/// misses swapped links, replaced folders and network file systems.
class CertificateWatcher {
public:
    static constexpr Duration poll_period = 500ms;
    /// Files are read once they have been left alone for this long.
    static constexpr Duration settling_time = 2s;

    /// Returns whether it has changed `config`.
    bool poll(Config& config, Duration running_time, WallTime now);

    /// Why the files on disk are not the ones in use, by the path of the certificates.
    std::map<std::string, std::string> problems() const;
    std::uint64_t successes() const { return successes_; }
    std::uint64_t failures() const { return failures_; }

private:
    /// Of the certificates and of their key. Authorities have an empty path for the key.
    using Paths = std::array<std::string, 2>;
    using Files = std::array<File*, 2>;

    struct Watch {
        std::array<FileVersion, 2> versions;
        Duration read_at;          ///< `Duration::max()` while there is no need.
        bool has_changed = false;  ///< Since the watch began.
        bool is_reported = false;  ///< The problem of these versions.
        std::string problem = {};
    };

    static std::map<Paths, std::vector<Files>> files_in(Config& config);
    bool read(const Paths& paths, Watch& watch, const std::vector<Files>& uses, WallTime now);

    std::map<Paths, Watch> watches_;
    std::uint64_t successes_ = 0;
    std::uint64_t failures_ = 0;
};

}  // namespace evenkeel::config
