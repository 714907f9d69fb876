#pragma once

#include <map>
#include <optional>
#include <string>
#include <vector>

#include "evenkeel/base/pattern.h"
#include "evenkeel/base/time.h"
#include "evenkeel/config/access.h"
#include "evenkeel/config/authentication.h"
#include "evenkeel/config/presentation.h"
#include "evenkeel/config/protocols.h"
#include "evenkeel/config/references.h"

namespace evenkeel::config {

struct FixedResponse {
    int status = 0;
    std::string body;
    std::optional<Page> file = {};

    bool operator==(const FixedResponse&) const = default;
};

struct Replacement {
    std::string name;
    Pattern pattern;
    std::string with;

    bool operator==(const Replacement&) const = default;
};

struct HeaderEdits {
    Headers set;
    std::vector<std::string> remove;  ///< Each may end in "*".
    Headers add = {};
    std::vector<Replacement> replace = {};

    bool empty() const { return set.empty() && remove.empty() && add.empty() && replace.empty(); }
    bool operator==(const HeaderEdits&) const = default;
};

struct Route : Access, Presentation {
    std::optional<std::string> name;
    std::vector<std::string> host;
    std::vector<std::string> sni;
    std::optional<std::string> path;
    std::optional<std::string> path_prefix;
    std::optional<Pattern> path_regex;
    std::vector<std::string> methods;
    Headers headers;
    std::map<std::string, Pattern> headers_regex;
    std::map<std::string, std::string> query;
    std::optional<std::vector<Cidr>> client;

    // At most one of these four. With none, the listener's upstream.
    std::optional<std::string> upstream;
    std::map<std::string, int> split;
    std::optional<std::string> redirect;
    std::optional<FixedResponse> respond;

    std::optional<int> redirect_status;
    bool strip_prefix = false;
    std::optional<std::string> rewrite;
    std::optional<BasicAuth> basic_auth;  ///< At most one of these two.
    std::optional<ForwardAuth> forward_auth;
    std::optional<Duration> response_timeout;
    HeaderEdits request_headers;
    HeaderEdits response_headers;
    References references = {};

    const std::vector<std::string>& hosts() const { return sni.empty() ? host : sni; }
    bool answers_itself() const { return redirect || respond; }
    bool refuses_all() const { return respond && respond->status >= 400 && respond->status < 500; }
    bool authenticates() const { return basic_auth || forward_auth; }
    bool asks(const std::string& upstream_name) const {
        return forward_auth && forward_auth->upstream == upstream_name;
    }

    bool operator==(const Route&) const = default;
};

}  // namespace evenkeel::config
