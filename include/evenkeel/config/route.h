#pragma once

#include <map>
#include <optional>
#include <string>
#include <vector>

#include "evenkeel/base/time.h"
#include "evenkeel/config/access.h"
#include "evenkeel/config/protocols.h"

namespace evenkeel::config {

struct FixedResponse {
    int status = 0;
    std::string body;

    bool operator==(const FixedResponse&) const = default;
};

struct HeaderEdits {
    Headers set;
    std::vector<std::string> remove;

    bool empty() const { return set.empty() && remove.empty(); }
    bool operator==(const HeaderEdits&) const = default;
};

struct Route : Access {
    std::vector<std::string> host;
    std::vector<std::string> sni;
    std::optional<std::string> path;
    std::optional<std::string> path_prefix;
    std::optional<std::string> path_regex;
    std::vector<std::string> methods;
    Headers headers;

    // At most one of these four. With none, the listener's upstream.
    std::optional<std::string> upstream;
    std::map<std::string, int> split;
    std::optional<std::string> redirect;
    std::optional<FixedResponse> respond;

    std::optional<int> redirect_status;
    bool strip_prefix = false;
    std::optional<Duration> response_timeout;
    HeaderEdits request_headers;
    HeaderEdits response_headers;

    const std::vector<std::string>& hosts() const { return sni.empty() ? host : sni; }
    bool answers_itself() const { return redirect || respond; }

    bool operator==(const Route&) const = default;
};

}  // namespace evenkeel::config
