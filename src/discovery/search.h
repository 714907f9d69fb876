#pragma once

#include "channel.h"
#include "evenkeel/base/fd.h"
#include "hosts_file.h"
#include "search_list.h"

namespace evenkeel::discovery {

/// Looks a name up under each search domain in turn, with EDNS unless the servers refuse that. Searches still
/// open when it is destroyed get no answer.
class Search : NonMovable {
public:
    /// The full name that gave the last answer. Under a later search domain the name may be another host's.
    /// So the search stops at the anchor if its lookup fails, or if it has no record and `may_be_gone` is
    /// false.
    struct Anchor {
        std::string name;
        bool may_be_gone = false;
    };

    /// If `servers` is empty, the system's are used. If `previous` had the same servers, its knowledge of
    /// their support for EDNS is kept.
    Search(event::Loop& loop, const std::vector<HostPort>& servers, const Search* previous);

    /// Whether resolv.conf has changed since the constructor read it.
    bool is_outdated() const;

    /// `on_answer` may be called before this returns.
    void ask(const std::string& name, Channel::Type type, Anchor anchor, Channel::OnAnswer on_answer);
    const HostsFile& hosts_file() const { return hosts_file_; }

    std::size_t open_questions() const { return with_edns_->open_questions() + plain_.open_questions(); }

private:
    struct Progress;

    void ask_next(const std::shared_ptr<Progress>& progress);
    void ask_servers(const std::string& name, Channel::Type type, const Channel::OnAnswer& on_answer);

    event::Loop& loop_;
    std::vector<HostPort> servers_;
    FileVersion resolv_conf_version_;
    SearchList search_list_;
    HostsFile hosts_file_;
    std::unique_ptr<Channel> with_edns_;
    Channel plain_;
    bool edns_has_worked_ = false;
    Duration skips_edns_until_{};
};

}  // namespace evenkeel::discovery
