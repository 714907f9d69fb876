#pragma once

#include "evenkeel/discovery/source.h"

namespace evenkeel::discovery {

/// The targets of other sources, in their order, with host names and SRV names resolved.
class DnsSource final : public Source {
public:
    DnsSource(Resolver& resolver, std::vector<std::unique_ptr<Source>> sources)
        : resolver_(resolver), sources_(std::move(sources)) {}

    void inherit(const std::string& name, const std::string& address) override;
    void configure(const config::Config& config) override;
    bool is_pending() const override;
    std::vector<Target> targets_of(const config::Upstream& upstream) const override;

private:
    std::vector<Target> listed_for(const config::Upstream& upstream) const;

    Resolver& resolver_;
    std::vector<std::unique_ptr<Source>> sources_;
};

}  // namespace evenkeel::discovery
