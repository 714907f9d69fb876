#pragma once

#include <cstdint>
#include <map>
#include <memory>
#include <string>
#include <utility>

#include "evenkeel/base/guarded.h"

struct ssl_ctx_st;

namespace evenkeel::tls {

/// Certificates that come and go while the listeners stay, by name. Any thread may use it.
class ManagedCertificates {
public:
    enum class Use : std::uint8_t { clients, challenge };

    /// `pem` has the key and the chain. It must have been validated.
    void set(Use use, const std::string& name, const std::string& pem);
    void erase(Use use, const std::string& name);

    /// A context that only holds the key and the chain, or null.
    std::shared_ptr<ssl_ctx_st> find(Use use, const std::string& name) const;

private:
    using Holders = std::map<std::pair<Use, std::string>, std::shared_ptr<ssl_ctx_st>>;

    Guarded<Holders> holders_;
};

}  // namespace evenkeel::tls
