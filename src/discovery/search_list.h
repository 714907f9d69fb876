#pragma once

#include <string>
#include <vector>

namespace evenkeel::discovery {

inline constexpr const char* resolv_conf = "/etc/resolv.conf";

/// The system's search domains and `ndots`, read as resolv.conf(5) describes. The search in c-ares ends at
/// the first server failure and does not say which name answered, and later versions do not expose these
/// settings.
class SearchList {
public:
    SearchList();

    /// The full names to try for `name`, in order.
    std::vector<std::string> candidates_for(const std::string& name) const;

private:
    std::vector<std::string> domains_;
    int ndots_ = 1;
};

}  // namespace evenkeel::discovery
