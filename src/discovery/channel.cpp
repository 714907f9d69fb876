#include "channel.h"

#include <ares.h>
#include <netdb.h>
#include <unistd.h>

#include <algorithm>
#include <cstdlib>
#include <cstring>
#include <fstream>
#include <iterator>
#include <span>
#include <sstream>

#include "evenkeel/base/text.h"
#include "evenkeel/event/watcher.h"

namespace evenkeel::discovery {
namespace {

using Bytes = std::span<const unsigned char>;

constexpr Duration timeout_check_period = 50ms;

Answer addresses_in(hostent* host) {
    Answer answer;
    for (char* const* address = host->h_addr_list; *address != nullptr; ++address)
        answer.addresses.push_back(IpAddress::of_bytes({*address, static_cast<std::size_t>(host->h_length)}));
    ares_free_hostent(host);
    return answer;
}

/// The least among the answer's records. c-ares gives none for SRV.
Duration ttl_of(Bytes reply) {
    const auto number = [&](std::size_t at, std::size_t width) {
        std::uint32_t value = 0;
        for (std::size_t i = at; i < at + width; ++i) value = value << 8 | (i < reply.size() ? reply[i] : 0U);
        return value;
    };
    const auto after_name = [&](std::size_t at) {
        while (number(at, 1) != 0 && number(at, 1) < 0xC0) at += number(at, 1) + 1;
        return at + (number(at, 1) == 0 ? 1 : 2);
    };
    std::uint32_t least = INT32_MAX;
    std::size_t at = after_name(12) + 4;
    for (std::uint32_t records = number(6, 2); records > 0 && at < reply.size(); --records) {
        at = after_name(at);
        least = std::min(least, number(at + 4, 4));
        at += 10 + number(at + 8, 2);
    }
    return std::chrono::seconds(least);
}

Answer read_reply(int status, Channel::Type type, Bytes reply) {
    const auto size = static_cast<int>(reply.size());
    hostent* host = nullptr;
    ares_srv_reply* records = nullptr;
    if (status == ARES_SUCCESS && type == Channel::Type::a)
        status = ares_parse_a_reply(reply.data(), size, &host, nullptr, nullptr);
    if (status == ARES_SUCCESS && type == Channel::Type::aaaa)
        status = ares_parse_aaaa_reply(reply.data(), size, &host, nullptr, nullptr);
    if (status == ARES_SUCCESS && type == Channel::Type::srv)
        status = ares_parse_srv_reply(reply.data(), size, &records);

    Answer answer = host != nullptr ? addresses_in(host) : Answer();
    for (const ares_srv_reply* record = records; record != nullptr; record = record->next) {
        // A target of "." says that the service is not offered.
        const Result<HostPort> target = HostPort::parse(fmt::format("{}.:{}", record->host, record->port));
        if (target && *record->host != '\0')
            answer.services.push_back({*target, record->priority, record->weight});
    }
    ares_free_data(records);
    if (!answer.addresses.empty() || !answer.services.empty()) {
        answer.kind = Answer::Kind::found;
        answer.ttl = ttl_of(reply);
    } else if (status == ARES_SUCCESS || status == ARES_ENODATA || status == ARES_ENOTFOUND) {
        answer.problem = status == ARES_ENOTFOUND ? "no such name" : "the name has no such record";
    } else {
        answer = {Answer::Kind::failed, ares_strerror(status)};
        answer.has_timed_out = status == ARES_ETIMEOUT;
    }
    return answer;
}

}  // namespace

class Channel::Socket final : event::Watcher, public event::Disposable {
public:
    Socket(Channel& channel, int fd) : Watcher(channel.loop_), channel_(channel), fd_(fd) {}

    void want(bool read, bool write) { watch(fd_, event::interest_in(read, write)); }

private:
    void on_ready(bool readable, bool writable) override {
        channel_.process(readable ? fd_ : ARES_SOCKET_BAD, writable ? fd_ : ARES_SOCKET_BAD);
    }

    Channel& channel_;
    int fd_;
};

struct Channel::Question {
    Channel& channel;
    Type type;
    OnAnswer on_answer;

    static void conclude(void* pointer, int status, int /*timeouts*/, unsigned char* reply,
                         int size) {  // NOLINT(readability-non-const-parameter)
        const std::unique_ptr<Question> question(static_cast<Question*>(pointer));
        --question->channel.open_questions_;
        question->channel.has_met_format_error_ |= status == ARES_EFORMERR;
        if (status != ARES_EDESTRUCTION)
            question->on_answer(
                read_reply(status, question->type, {reply, static_cast<std::size_t>(std::max(size, 0))}));
    }
};

Channel::Channel(event::Loop& loop, const std::vector<HostPort>& servers, bool uses_edns)
    : loop_(loop), timer_(loop, event::Callback::to<&Channel::on_timer>(this)) {
    ares_options options{};
    options.timeout = 1000;
    options.tries = 2;
    options.sock_state_cb = [](void* self, int fd, int read, int write) {
        static_cast<Channel*>(self)->watch(fd, read != 0, write != 0);
    };
    options.sock_state_cb_data = this;
    options.flags = uses_edns ? ARES_FLAG_EDNS : 0;
    options.ednspsz = 4096;  // Some servers trim an answer to this size, and do not say so.
    int chosen =
        ARES_OPT_TIMEOUTMS | ARES_OPT_TRIES | ARES_OPT_SOCK_STATE_CB | ARES_OPT_FLAGS | ARES_OPT_EDNSPSZ;
#ifdef ARES_OPT_QUERY_CACHE
    options.qcache_max_ttl = 0;  // From 1.31 it is on by default, and would defeat `max_ttl`.
    chosen |= ARES_OPT_QUERY_CACHE;
#endif
    int status = ares_init_options(&channel_, &options, chosen);
    std::vector<std::string> names(servers.size());
    std::ranges::transform(servers, names.begin(), &HostPort::to_string);
    if (status == ARES_SUCCESS && !servers.empty())
        status = ares_set_servers_ports_csv(channel_, join(names, ",").c_str());
    if (status != ARES_SUCCESS) problem_ = std::string("the resolver cannot start: ") + ares_strerror(status);

    if (status == ARES_SUCCESS) read_search_settings();

    std::string only_the_file = "f";
    options.lookups = only_the_file.data();
    ares_init_options(&hosts_channel_, &options, ARES_OPT_LOOKUPS);
}

/// The library's own search ends at the first server failure, and does not tell what it found. Later versions
/// give back only the options that we set, so these are read as resolv.conf(5) has them.
void Channel::read_search_settings() {
    const auto words_of = [](const std::string& text) {
        std::istringstream stream(text.substr(0, text.find_first_of("#;")));
        return std::vector<std::string>(std::istream_iterator<std::string>(stream), {});
    };
    const auto read_options = [this](const std::vector<std::string>& words) {
        for (const std::string_view word : words) {
            if (word.starts_with("ndots:"))
                dots_in_a_full_name_ = parse_integer<int>(word.substr(6)).value_or(1);
        }
    };
    std::array<char, 256> host{};
    ::gethostname(host.data(), host.size() - 1);
    if (const char* dot = std::strchr(host.data(), '.')) search_domains_ = {dot + 1};

    std::ifstream file(resolv_conf);
    for (std::string line; std::getline(file, line);) {
        const std::vector<std::string> words = words_of(line);
        if (words.size() < 2) continue;
        if (words[0] == "search" || words[0] == "domain")
            search_domains_.assign(words.begin() + 1, words.end());
        if (words[0] == "options") read_options(words);
    }
    if (const char* domains = secure_getenv("LOCALDOMAIN")) search_domains_ = words_of(domains);
    if (const char* options = secure_getenv("RES_OPTIONS")) read_options(words_of(options));
    std::erase(search_domains_, ".");
}

std::vector<std::string> Channel::candidates_for(const std::string& name) const {
    if (name.ends_with('.')) return {name};
    std::vector<std::string> candidates;
    candidates.reserve(search_domains_.size() + 1);
    for (const std::string& domain : search_domains_)
        candidates.push_back(fmt::format("{}.{}", name, domain));
    const bool looks_full = std::ranges::count(name, '.') >= dots_in_a_full_name_;
    candidates.insert(looks_full ? candidates.begin() : candidates.end(), name);
    return candidates;
}

Channel::~Channel() {
    if (channel_ != nullptr) ares_destroy(channel_);
    if (hosts_channel_ != nullptr) ares_destroy(hosts_channel_);
}

void Channel::ask(const std::string& name, Type type, OnAnswer on_answer) {
    if (!problem_.empty()) {
        on_answer({Answer::Kind::failed, problem_});
        return;
    }
    constexpr int internet = 1;
    ++open_questions_;
    if (!timer_.is_set()) timer_.expire_in(timeout_check_period);
    ares_query(channel_, name.c_str(), internet, static_cast<int>(type), Question::conclude,
               new Question{*this, type, std::move(on_answer)});
}

bool Channel::has_met_format_error() const {
    ares_options options{};
    int chosen = 0;
    const bool has_dropped_edns = problem_.empty() &&
                                  ares_save_options(channel_, &options, &chosen) == ARES_SUCCESS &&
                                  (options.flags & ARES_FLAG_EDNS) == 0;
    ares_destroy_options(&options);
    return has_met_format_error_ || has_dropped_edns;
}

Answer Channel::read_hosts_file(const std::string& name, Type type) const {
    // The simpler call for this stops at the first line that has the name.
    const auto collect = [](void* answer, int /*status*/, int /*timeouts*/, ares_addrinfo* result) {
        if (result == nullptr) return;
        for (const ares_addrinfo_node* node = result->nodes; node != nullptr; node = node->ai_next)
            static_cast<Answer*>(answer)->addresses.push_back(IpAddress::of(*node->ai_addr));
        ares_freeaddrinfo(result);
    };
    Answer answer;
    const std::string bare = name.substr(0, name.size() - (name.ends_with('.') ? 1 : 0));
    // Asked for a family that the file lacks for localhost, c-ares 1.18 makes an address up and leaks.
    const ares_addrinfo_hints hints{ARES_AI_NOSORT, AF_UNSPEC, 0, 0};
    if (hosts_channel_ != nullptr)
        ares_getaddrinfo(hosts_channel_, bare.c_str(), nullptr, &hints, collect, &answer);
    std::erase_if(answer.addresses, [&](const IpAddress& each) { return each.is_v4() != (type == Type::a); });
    if (!answer.addresses.empty()) answer.kind = Answer::Kind::found;
    return answer;
}

void Channel::watch(int fd, bool read, bool write) {
    std::unique_ptr<Socket>& socket = sockets_[fd];
    if (!socket) socket = std::make_unique<Socket>(*this, fd);
    socket->want(read, write);
    if (read || write) return;
    loop_.dispose(std::move(socket));
    sockets_.erase(fd);
}

void Channel::process(int readable, int writable) {
    ares_process_fd(channel_, readable, writable);
}

void Channel::on_timer() {
    process(ARES_SOCKET_BAD, ARES_SOCKET_BAD);
    if (open_questions_ > 0) timer_.expire_in(timeout_check_period);
}

}  // namespace evenkeel::discovery
