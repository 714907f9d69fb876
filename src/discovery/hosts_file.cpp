#include "hosts_file.h"

#include <ares.h>
#include <netdb.h>

namespace evenkeel::discovery {

HostsFile::HostsFile() {
    std::string only_the_file = "f";
    ares_options options{};
    options.lookups = only_the_file.data();
    ares_init_options(&channel_, &options, ARES_OPT_LOOKUPS);
}

HostsFile::~HostsFile() {
    if (channel_ != nullptr) ares_destroy(channel_);
}

std::vector<IpAddress> HostsFile::addresses_of(const std::string& name) const {
    const auto collect = [](void* addresses, int /*status*/, int /*timeouts*/, ares_addrinfo* result) {
        if (result == nullptr) return;
        for (const ares_addrinfo_node* node = result->nodes; node != nullptr; node = node->ai_next)
            static_cast<std::vector<IpAddress>*>(addresses)->push_back(IpAddress::of(*node->ai_addr));
        ares_freeaddrinfo(result);
    };
    std::vector<IpAddress> addresses;
    const std::string bare = name.substr(0, name.size() - (name.ends_with('.') ? 1 : 0));
    // Asked for one family that the file lacks for localhost, c-ares 1.18 makes an address up and leaks.
    const ares_addrinfo_hints hints{ARES_AI_NOSORT, AF_UNSPEC, 0, 0};
    // The simpler ares_gethostbyname_file stops at the first line that has the name.
    if (channel_ != nullptr) ares_getaddrinfo(channel_, bare.c_str(), nullptr, &hints, collect, &addresses);
    // RFC 6761 keeps this name from ever being sent to a server.
    if (addresses.empty() && name == "localhost")
        addresses.push_back(IpAddress::parse("127.0.0.1").value_or(IpAddress()));
    return addresses;
}

}  // namespace evenkeel::discovery
