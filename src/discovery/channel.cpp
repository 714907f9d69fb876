#include "channel.h"

// The calls that newer versions prefer are not in Debian 12's.
#define CARES_NO_DEPRECATED
#include <ares.h>
#include <fmt/format.h>
#include <netdb.h>

#include <algorithm>
#include <span>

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

/// The lowest TTL among the answer's records. c-ares gives no TTL for SRV.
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
        if (status == ARES_EDESTRUCTION) return;
        Channel& channel = question->channel;
        --channel.open_questions_;
        if (channel.uses_edns_ && !channel.was_edns_refused_)
            channel.was_edns_refused_ = status == ARES_EFORMERR || channel.has_dropped_edns();
        question->on_answer(
            read_reply(status, question->type, {reply, static_cast<std::size_t>(std::max(size, 0))}));
    }
};

Channel::Channel(event::Loop& loop, const std::vector<HostPort>& servers, bool uses_edns)
    : loop_(loop), uses_edns_(uses_edns), timer_(loop, event::Callback::to<&Channel::on_timer>(this)) {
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
}

Channel::~Channel() {
    if (channel_ != nullptr) ares_destroy(channel_);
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

/// c-ares 1.18 answers a FORMERR by clearing its EDNS flag and asking again, so only the flag shows the
/// error.
bool Channel::has_dropped_edns() const {
    ares_options options{};
    int chosen = 0;
    const bool has_dropped = ares_save_options(channel_, &options, &chosen) == ARES_SUCCESS &&
                             (options.flags & ARES_FLAG_EDNS) == 0;
    ares_destroy_options(&options);
    return has_dropped;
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
