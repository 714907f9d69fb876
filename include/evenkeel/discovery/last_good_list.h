#pragma once

#include <array>
#include <map>
#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "evenkeel/base/time.h"
#include "evenkeel/config/backend.h"

namespace evenkeel::discovery {

/// What a file or a URL has listed. It never changes, so other threads may read it.
using List = std::shared_ptr<const std::vector<config::Backend>>;
using Lists = std::map<std::string, List>;  ///< By upstream.

/// Why the list in use is not what the file or URL has now.
struct Failure {
    enum class Kind : std::uint8_t { unreadable, unreachable, status, too_large, malformed, empty };
    static constexpr std::array<std::string_view, 6> kind_names{"unreadable", "unreachable", "status",
                                                                "too_large",  "malformed",   "empty"};

    Kind kind;
    std::string cause;

    bool operator==(const Failure&) const = default;
};

/// Decides when a new list replaces the one in use. It is pure: time is an argument.
class LastGoodList {
public:
    /// For how long a list without a usable address must last. Tools write one when they lose their own
    /// source.
    static constexpr Duration empty_counts_after = 30s;
    /// For how long a list that has some addresses waits for the lookups of its other names.
    static constexpr Duration longest_wait_for_lookups = 500ms;

    /// What is known of the candidate's addresses.
    struct Addresses {
        bool are_looked_up = false;
        bool has_usable = false;
        std::string refusal = {};  ///< Of any one.
    };

    explicit LastGoodList(List inherited = nullptr);

    /// The outcome of each reading of the source. An unchanged list is best given as the same object.
    void offer(List list, Duration now);
    void fail(Failure failure);

    /// Returns whether the candidate has become the current list.
    bool settle(const Addresses& addresses, Duration now);

    const List& current() const { return current_; }
    /// Null unless a list is waiting.
    const List& candidate() const { return candidate_; }
    const std::optional<Failure>& failure() const { return failure_; }
    /// When one more reading would make an empty list count.
    std::optional<Duration> empty_counts_at() const;

private:
    void drop_candidate();

    List current_;
    List candidate_;
    Duration first_offered_at_{};
    Duration last_offered_at_{};
    std::optional<Duration> empty_since_;
    std::optional<Failure> failure_;
};

}  // namespace evenkeel::discovery
