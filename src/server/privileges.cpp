#include "privileges.h"

#include <fcntl.h>
#include <fmt/format.h>
#include <grp.h>
#include <sys/capability.h>
#include <sys/prctl.h>
#include <sys/stat.h>
#include <unistd.h>

#include <cerrno>
#include <filesystem>
#include <memory>

namespace evenkeel::server {
namespace {

constexpr cap_value_t kept = CAP_NET_BIND_SERVICE;

using Capabilities = std::unique_ptr<std::remove_pointer_t<cap_t>, int (*)(void*)>;

/// Never through a link, which the user could have pointed at any file.
Result<> give(const std::optional<std::string>& path, const Account& account) {
    if (!path) return {};
    const Fd file(::open(path->c_str(), O_PATH | O_NOFOLLOW | O_CLOEXEC));
    struct stat status{};
    if (::fstat(file.get(), &status) != 0 || !S_ISREG(status.st_mode) || status.st_nlink != 1) return {};
    if (::fchownat(file.get(), "", account.user, static_cast<gid_t>(-1), AT_EMPTY_PATH) == 0) return {};
    return errno_error("cannot give it " + *path);
}

/// Only a folder that we make is given away. If this fails, the cause is logged when the folder is needed.
void make_for(const std::string& path, const Account& account) {
    if (::mkdir(path.c_str(), S_IRWXU) != 0) return;
    const Fd folder(::open(path.c_str(), O_RDONLY | O_DIRECTORY | O_NOFOLLOW | O_CLOEXEC));
    if (::fchown(folder.get(), account.user, account.group) != 0) ::rmdir(path.c_str());
}

bool become(const Account& account) {
    return ::prctl(PR_SET_KEEPCAPS, 1) == 0 && ::initgroups(account.name.c_str(), account.group) == 0 &&
           ::setresgid(account.group, account.group, account.group) == 0 &&
           ::setresuid(account.user, account.user, account.user) == 0;
}

bool shed_capabilities() {
    const Capabilities capabilities(cap_get_proc(), cap_free);
    cap_flag_value_t has_it = CAP_CLEAR;
    if (!capabilities || cap_get_flag(capabilities.get(), kept, CAP_PERMITTED, &has_it) != 0) return false;
    cap_clear(capabilities.get());
    for (const cap_flag_t set : {CAP_PERMITTED, CAP_EFFECTIVE, CAP_INHERITABLE})
        cap_set_flag(capabilities.get(), set, 1, &kept, has_it);
    // Only an ambient capability lasts through the exec of an upgrade.
    return cap_set_proc(capabilities.get()) == 0 &&
           (has_it == CAP_CLEAR || cap_set_ambient(kept, CAP_SET) == 0);
}

}  // namespace

Result<> drop_privileges(const Plan& plan) {
    const config::Config& config = plan.config;
    if (!config.server.user) return {};
    const Account& account = *config.server.user;
    const std::string failure = "cannot become user " + account.name;
    for (cap_value_t capability = 0; capability < cap_max_bits(); ++capability) {
        if (capability != kept) cap_drop_bound(capability);  // Only root may; for the rest NO_NEW_PRIVS does.
    }
    if (::getuid() != account.user || ::geteuid() != account.user) {
        if (::geteuid() != 0) return Error{failure + ": only root can change its user"};
        for (const std::optional<std::string>& path :
             {config.log.file, config.log.access_file(), config.server.pid_file}) {
            if (const Result<> given = give(path, account); !given)
                return Error{failure + ": " + given.error().message};
        }
        if (config.acme) make_for(config.acme->storage, account);
        // A reload can bind an address that overlaps with one of these only if both have the same owner.
        for (const net::SharedSocket& socket : plan.sockets()) {
            if (::fchown(socket->fd.get(), account.user, account.group) != 0) return errno_error(failure);
        }
        if (!become(account)) return errno_error(failure);
    }
    if (!shed_capabilities() || ::prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0) != 0) return errno_error(failure);
    // A change of user turns core dumps off, and `abort_after` is for getting one.
    ::prctl(PR_SET_DUMPABLE, 1);
    return {};
}

std::vector<std::string> inaccessible_files(const config::Config& config,
                                            const std::optional<std::string>& config_path,
                                            const std::string& program) {
    std::vector<std::string> warnings;
    if (!config.server.user) return warnings;
    const auto need = [&, user = config.server.user->name](const std::string& path, int mode,
                                                           std::string_view verb, std::string_view loss) {
        if (::access(path.c_str(), mode) != 0)
            warnings.push_back(
                fmt::format("user {} cannot {} {} ({}), so {}", user, verb, path, errno_text(errno), loss));
    };
    std::vector<std::string> read_again(config.further_files.begin(), config.further_files.end());
    if (config_path) read_again.push_back(*config_path);
    if (config.admin.token_file) read_again.push_back(config.admin.token_file->path);
    const auto note = [&](std::initializer_list<const std::optional<config::File>*> files) {
        for (const std::optional<config::File>* file : files) {
            if (*file) read_again.push_back((*file)->path);
        }
    };
    const auto note_pages = [&](const config::Presentation& presentation) {
        if (!presentation.error_pages) return;
        for (const auto& [status, page] : *presentation.error_pages) read_again.push_back(page.file.path);
    };
    for (const config::Listener& listener : config.listeners) {
        note_pages(listener);
        for (const config::Route& route : listener.routes) {
            note_pages(route);
            if (route.basic_auth) read_again.push_back(route.basic_auth->file.path);
            if (route.respond && route.respond->file) read_again.push_back(route.respond->file->path);
        }
        if (!listener.tls) continue;
        note({&listener.tls->cert, &listener.tls->key, &listener.tls->client_ca});
        for (const config::Certificate& each : listener.tls->certificates) note({&each.cert, &each.key});
    }
    for (const config::Upstream& upstream : config.upstreams) {
        if (upstream.tls) note({&upstream.tls->ca, &upstream.tls->cert, &upstream.tls->key});
        if (upstream.discovery) note({&upstream.discovery->ca});
        if (upstream.health_check) note({&upstream.health_check->ca});
    }
    for (const config::Webhook& webhook : config.webhooks) note({&webhook.ca});
    if (config.acme) note({&config.acme->ca});
    if (const auto& cluster = config.cluster)
        note({&cluster->credentials_file, &cluster->ca, &cluster->cert, &cluster->key});
    for (const std::string& path : read_again) need(path, R_OK, "read", "reloads and upgrades will fail");
    need(program, X_OK, "run", "upgrades will fail");
    if (const std::optional<std::string>& state = config.server.state_file)
        need(std::filesystem::path(*state).parent_path(), W_OK, "make files in", "no state will be stored");
    for (const std::optional<std::string>& log : {config.log.file, config.log.access_file()}) {
        if (!log) continue;
        need(*log, W_OK, "write", "reloads and upgrades will fail");
        need(std::filesystem::path(*log).parent_path(), W_OK, "make files in",
             "whatever rotates the log must make the new file for it");
    }
    return warnings;
}

}  // namespace evenkeel::server
