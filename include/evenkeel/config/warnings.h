#pragma once

#include <string>
#include <vector>

#include "evenkeel/config/config.h"

namespace evenkeel::config {

struct CertificateUse {
    std::string listener;  ///< Or else `upstream` is set.
    std::string upstream;
    const File* file;
};

/// The certificates that we show to others.
std::vector<CertificateUse> certificates_of(const Listener& listener);
std::vector<CertificateUse> certificates_of(const Upstream& upstream);

/// What is valid, but probably not meant.
std::vector<std::string> warnings_about(const Config& config, WallTime now);

}  // namespace evenkeel::config
