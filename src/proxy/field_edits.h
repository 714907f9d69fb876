#pragma once

#include <string>
#include <vector>

#include "evenkeel/base/text.h"
#include "evenkeel/config/route.h"
#include "evenkeel/http/stream.h"
#include "evenkeel/route/request.h"

namespace evenkeel::proxy {

/// A route's changes to a head, filled in for one request. The fields that it adds are views of it.
class FieldEdits {
public:
    FieldEdits() = default;

    FieldEdits(const config::HeaderEdits& edits, const http::RequestHead& request, const IpAddress& client)
        : removed_(edits.remove) {
        for (const auto& [name, pattern] : edits.set) {
            removed_.push_back(name);
            added_.emplace_back(name, route::expand(pattern, request, client));
        }
    }

    void apply(std::vector<http::Field>& fields) const {
        for (const std::string& name : removed_)
            std::erase_if(fields,
                          [&](const http::Field& field) { return equals_ignoring_case(field.name, name); });
        for (const auto& [name, value] : added_) fields.push_back({name, value, http1::recognise(name)});
    }

private:
    std::vector<std::string> removed_;
    std::vector<std::pair<std::string, std::string>> added_;
};

}  // namespace evenkeel::proxy
