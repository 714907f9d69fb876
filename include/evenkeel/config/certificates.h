#pragma once

#include <set>
#include <string>
#include <vector>

#include "evenkeel/config/file.h"
#include "evenkeel/config/listener.h"
#include "evenkeel/config/upstream.h"

namespace evenkeel::config {

struct CertificateUse {
    std::string listener;  ///< Or else `upstream` is set.
    std::string upstream;
    const File* file;
};

/// The certificates that Evenkeel presents to peers.
std::vector<CertificateUse> certificates_of(const Listener& listener);
std::vector<CertificateUse> certificates_of(const Upstream& upstream);

std::set<std::string> acme_names_of(const std::vector<Listener>& listeners);

}  // namespace evenkeel::config
