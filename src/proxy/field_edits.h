#pragma once

#include <cstdint>
#include <forward_list>
#include <string>
#include <vector>

#include "evenkeel/http/stream.h"
#include "evenkeel/route/variables.h"

namespace evenkeel::proxy {

/// Changes to a head, filled in for one request: first removals, then replacements, then additions. The
/// fields that it changes or adds are views of it.
class FieldEdits {
public:
    /// Names in a request also match what a backend could mistake for them, such as X_User for X-User.
    enum class Of : std::uint8_t { request, response };

    explicit FieldEdits(Of message) : message_(message) {}

    void follow(const config::HeaderEdits& edits, const route::Variables& request);
    /// These take the place of any others of their names, unless `follow` has set or removed that very name.
    /// One without a value only removes.
    void set(std::span<const http::Field> fields);

    void apply(std::vector<http::Field>& fields);
    bool removes(const http::Field& field) const;

private:
    struct Replacement {
        std::string name;
        Pattern pattern;
        /// Texts, each followed by that group. Client text is in these, so they are not searched for
        /// placeholders.
        std::vector<std::pair<std::string, std::optional<std::size_t>>> pieces;
    };

    bool is_same_name(std::string_view a, std::string_view b) const;
    void add(const std::string& name, const std::string& pattern, const route::Variables& request);
    void replace(http::Field& field, const Replacement& replacement);

    Of message_;
    std::vector<std::string> removed_;
    std::vector<Replacement> replacements_;
    std::vector<std::pair<std::string, std::string>> added_;
    std::forward_list<std::string> replaced_;
};

}  // namespace evenkeel::proxy
