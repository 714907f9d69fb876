#include "evenkeel/balance/algorithm.h"

#include "evenkeel/base/uri.h"
#include "evenkeel/route/request.h"
#include "evenkeel/route/variables.h"

namespace evenkeel::balance {

Algorithm::Algorithm(config::Balance type, config::HashKey hash_key, std::span<const Ring::Backend> backends)
    : type_(type), hash_key_(std::move(hash_key)), ring_(uses_keys() ? Ring(backends) : Ring()) {}

Key Algorithm::hash_request(const route::Variables& request) const {
    const http1::RequestHead& head = request.head;
    using Source = config::HashKey::Source;
    std::string storage;
    std::string_view text;
    switch (hash_key_.source) {
        case Source::client_ip: return hash_of(request.client);
        case Source::path: text = normalised_path(path_of(head.target), storage); break;
        case Source::header: text = route::field_of(head, hash_key_.name); break;
        case Source::cookie: text = route::cookie_of(head, hash_key_.name); break;
        case Source::query: text = storage = route::parameter_of(head.target, hash_key_.name); break;
        case Source::capture:
            text = storage = route::capture_of(request.route, head.target, hash_key_.group());
            break;
    }
    return text.empty() ? std::nullopt : Key(stable_hash(text));
}

}  // namespace evenkeel::balance
