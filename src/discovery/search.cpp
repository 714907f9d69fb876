#include "search.h"

namespace evenkeel::discovery {
namespace {

using Kind = Answer::Kind;

/// How long EDNS is left out after the servers have ignored or refused it, so that lookups do not keep
/// waiting.
constexpr Duration edns_pause = 1min;

}  // namespace

struct Search::Progress {
    std::vector<std::string> candidates;
    Channel::Type type;
    Anchor anchor;
    Channel::OnAnswer on_answer;
    std::size_t next = 0;
    std::optional<Answer> failure = {};
};

Search::Search(event::Loop& loop, const std::vector<HostPort>& servers, const Search* previous)
    : loop_(loop),
      servers_(servers),
      resolv_conf_version_(version_of_file(resolv_conf)),
      with_edns_(std::make_unique<Channel>(loop, servers, true)),
      plain_(loop, servers, false),
      edns_has_worked_(previous != nullptr && previous->edns_has_worked_ && previous->servers_ == servers &&
                       previous->resolv_conf_version_ == resolv_conf_version_) {}

bool Search::is_outdated() const {
    return version_of_file(resolv_conf) != resolv_conf_version_;
}

void Search::ask(const std::string& name, Channel::Type type, Anchor anchor, Channel::OnAnswer on_answer) {
    ask_next(std::make_shared<Progress>(
        Progress{search_list_.candidates_for(name), type, std::move(anchor), std::move(on_answer)}));
}

void Search::ask_next(const std::shared_ptr<Progress>& progress) {
    const std::string name = progress->candidates[progress->next++];
    ask_servers(name, progress->type, [this, progress, name](Answer answer) {
        answer.source = name;
        const bool is_anchor = name == progress->anchor.name;
        // A timeout ends the search, since the next domain would time out too.
        if (answer.kind == Kind::found || answer.has_timed_out ||
            (is_anchor && (answer.kind == Kind::failed || !progress->anchor.may_be_gone))) {
            progress->on_answer(answer);
            return;
        }
        if (answer.kind == Kind::failed && progress->anchor.name.empty()) progress->failure = answer;
        if (progress->next < progress->candidates.size()) {
            ask_next(progress);
        } else {
            progress->on_answer(progress->failure.value_or(answer));
        }
    });
}

/// Falls back to plain DNS, unless EDNS has worked before. Then a failure has another cause, and a plain
/// question could only bring a truncated answer.
void Search::ask_servers(const std::string& name, Channel::Type type, const Channel::OnAnswer& on_answer) {
    if (loop_.running_time() < skips_edns_until_) {
        plain_.ask(name, type, on_answer);
        return;
    }
    if (with_edns_->open_questions() == 0 && with_edns_->was_edns_refused()) {
        loop_.dispose(std::exchange(with_edns_, std::make_unique<Channel>(loop_, servers_, true)));
        edns_has_worked_ = false;  // So a second refusal is believed.
    }
    with_edns_->ask(name, type, [=, this](const Answer& answer) {
        const bool was_refused = with_edns_->was_edns_refused();
        if (edns_has_worked_ && was_refused) {
            on_answer({Kind::failed, "the server has refused EDNS"});
        } else if (edns_has_worked_ || (answer.kind != Kind::failed && !was_refused)) {
            edns_has_worked_ = true;
            on_answer(answer);
        } else {
            plain_.ask(name, type,
                       [this, on_answer, pauses = was_refused || answer.has_timed_out](const Answer& second) {
                           if (pauses && second.kind != Kind::failed)
                               skips_edns_until_ = loop_.running_time() + edns_pause;
                           on_answer(second);
                       });
        }
    });
}

}  // namespace evenkeel::discovery
