#include "evenkeel/config/certificate_watcher.h"

#include <algorithm>

#include "evenkeel/base/log.h"
#include "evenkeel/base/text.h"
#include "evenkeel/tls/certificate.h"

namespace evenkeel::config {
namespace {

using Pair = std::array<File, 2>;

std::array<FileVersion, 2> versions_of(const std::array<std::string, 2>& paths) {
    return {version_of_file(paths[0]), paths[1].empty() ? FileVersion() : version_of_file(paths[1])};
}

Result<Pair> read_pair(const std::array<std::string, 2>& paths) {
    Pair files;
    for (std::size_t i = 0; i < paths.size() && !paths[i].empty(); ++i) {
        const Result<std::string> bytes = read_regular_file(paths[i], File::largest_mib);
        if (!bytes) return bytes.error();
        files[i] = File::from_bytes(paths[i], *bytes);
    }
    return files;
}

/// Empty if the files can take the place of those with the certificates `in_use`.
std::string problem_with(const Pair& files, const File& in_use, WallTime now) {
    const auto& [certificates, key] = files;
    for (const File& file : files) {
        if (!tls::ends_whole(file.contents)) return file.path + " is cut short";
    }
    const bool has_key = !key.path.empty();
    const std::optional<tls::CredentialFlaw> flaw =
        tls::find_flaw(has_key ? tls::Credentials{{}, certificates.contents, key.contents}
                               : tls::Credentials{certificates.contents, {}, {}});
    if (flaw) return (flaw->file == "key" ? key : certificates).path + " " + flaw->problem;
    // Any one of several authorities will do, but of a chain only the first.
    const auto is_valid = [&](const File& file) {
        const std::vector<tls::CertificateInfo> all = tls::certificates_in(file.contents);
        return std::ranges::any_of(std::span(all).first(has_key && !all.empty() ? 1 : all.size()),
                                   [&](const auto& each) { return each.is_valid_at(now); });
    };
    const std::optional<tls::CertificateInfo> first = tls::leaf_of(certificates.contents);
    if (!first || is_valid(certificates) || !is_valid(in_use)) return {};
    return certificates.path + (now < first->not_before
                                    ? " is not valid until " + format_timestamp(first->not_before)
                                    : " expired at " + format_timestamp(first->not_after));
}

/// Either may be meant, so neither is a reason to refuse.
void warn_of_losses(const File& before, const File& after) {
    const std::vector<tls::CertificateInfo> old_chain = tls::certificates_in(before.contents);
    const std::vector<tls::CertificateInfo> chain = tls::certificates_in(after.contents);
    if (old_chain.empty() || chain.empty()) return;
    if (old_chain.size() > 1 && chain.size() == 1)
        log::warn("{} no longer has a chain, so clients may not trust it", after.path);
    std::vector<std::string> lost;
    std::ranges::set_difference(old_chain.front().names, chain.front().names, std::back_inserter(lost));
    if (!lost.empty()) log::warn("{} no longer names {}", after.path, printable_line(join(lost, ", "), 200));
}

}  // namespace

std::map<CertificateWatcher::Paths, std::vector<CertificateWatcher::Files>> CertificateWatcher::files_in(
    Config& config) {
    std::map<Paths, std::vector<Files>> all;
    const auto add_authorities = [&](std::optional<File>& ca) {
        if (ca) all[{ca->path, ""}].push_back({&*ca, nullptr});
    };
    const auto add_identity = [&](auto& table) {
        if (table.cert && table.key)
            all[{table.cert->path, table.key->path}].push_back({&*table.cert, &*table.key});
    };
    for (Listener& listener : config.listeners) {
        if (!listener.tls || !listener.tls->watch) continue;
        add_authorities(listener.tls->client_ca);
        add_identity(*listener.tls);
        std::ranges::for_each(listener.tls->certificates, add_identity);
    }
    for (Upstream& upstream : config.upstreams) {
        if (upstream.tls && !upstream.tls->watch) continue;
        if (upstream.tls) add_authorities(upstream.tls->ca);
        if (upstream.tls) add_identity(*upstream.tls);
        if (upstream.health_check) add_authorities(upstream.health_check->ca);
        if (upstream.discovery) add_authorities(upstream.discovery->ca);
    }
    if (config.cluster && config.cluster->watch) {
        add_authorities(config.cluster->ca);
        add_identity(*config.cluster);
    }
    for (Webhook& webhook : config.webhooks) add_authorities(webhook.ca);
    if (config.acme) add_authorities(config.acme->ca);
    return all;
}

bool CertificateWatcher::poll(Config& config, Duration running_time, WallTime now) {
    const auto files = files_in(config);
    std::erase_if(watches_, [&](const auto& entry) { return !files.contains(entry.first); });
    bool has_renewed = false;
    for (const auto& [paths, uses] : files) {
        const std::array<FileVersion, 2> versions = versions_of(paths);
        // A new watch reads once, for a change since the config was loaded.
        Watch& watch =
            watches_.try_emplace(paths, Watch{versions, running_time + settling_time}).first->second;
        if (watch.versions != versions)
            watch = {versions, running_time + settling_time, true, false, watch.problem};
        if (running_time < watch.read_at) continue;
        has_renewed |= read(paths, watch, uses, now);
        // Time or a folder's permissions can mend a problem, with no change to the files.
        const bool is_settled = watch.problem.empty() && watch.versions == versions_of(paths);
        watch.read_at = is_settled ? Duration::max() : running_time + settling_time;
    }
    return has_renewed;
}

bool CertificateWatcher::read(const Paths& paths, Watch& watch, const std::vector<Files>& uses,
                              WallTime now) {
    const Result<Pair> files = read_pair(paths);
    // A pipe, or a file that only root could read at the start, is no news.
    if (watch.versions != versions_of(paths) || (!files && !watch.has_changed)) return false;
    const auto is_current = [&](const Files& use) {
        return *use[0] == (*files)[0] && (use[1] == nullptr || *use[1] == (*files)[1]);
    };
    if (files && std::ranges::all_of(uses, is_current)) {
        watch.problem.clear();
        return false;
    }
    watch.problem = files ? problem_with(*files, *uses.front()[0], now) : files.error().message;
    if (!watch.problem.empty()) {
        if (std::exchange(watch.is_reported, true)) return false;
        ++failures_;
        log::warn("the changed certificate files are not used, and the old ones stay in force: {}",
                  watch.problem);
        return false;
    }
    if (!paths[1].empty()) warn_of_losses(*uses.front()[0], (*files)[0]);
    for (const Files& use : uses) {
        *use[0] = (*files)[0];
        if (use[1] != nullptr) *use[1] = (*files)[1];
    }
    ++successes_;
    log::info("{} has changed, and is now in use", paths[0]);
    return true;
}

std::map<std::string, std::string> CertificateWatcher::problems() const {
    std::map<std::string, std::string> all;
    for (const auto& [paths, watch] : watches_) {
        if (!watch.problem.empty()) all[paths[0]] = watch.problem;
    }
    return all;
}

}  // namespace evenkeel::config
