#pragma once

#include <cstdint>
#include <functional>
#include <map>
#include <memory>
#include <string>
#include <vector>

#include "evenkeel/discovery/resolver.h"

struct ares_channeldata;

namespace evenkeel::discovery {

struct Answer {
    /// `none` is NXDOMAIN or NODATA. `failed` is a timeout or a server's error.
    enum class Kind : std::uint8_t { found, none, failed };

    Kind kind = Kind::none;
    std::string problem = {};
    Duration ttl{};
    std::vector<IpAddress> addresses = {};
    std::vector<SrvRecord> services = {};
    std::string source = {};  ///< The full name that answered, with its search domain.
    bool has_timed_out = false;
};

/// Asks name servers through c-ares, on one of our loops. Questions still open when it is destroyed get no
/// answer.
class Channel final : public event::Disposable {
public:
    enum class Type : std::uint8_t { a = 1, aaaa = 28, srv = 33 };
    using OnAnswer = std::function<void(const Answer&)>;

    /// If `servers` is empty, the system's are used.
    Channel(event::Loop& loop, const std::vector<HostPort>& servers, bool uses_edns);
    ~Channel() override;

    /// Uses no search domain. `on_answer` may be called before this returns.
    void ask(const std::string& name, Type type, OnAnswer on_answer);

    /// Whether a server has answered FORMERR to EDNS. c-ares 1.18 then never uses EDNS on this channel again.
    bool was_edns_refused() const { return was_edns_refused_; }
    std::size_t open_questions() const { return open_questions_; }

private:
    class Socket;
    struct Question;

    bool has_dropped_edns() const;
    void watch(int fd, bool read, bool write);
    void process(int readable, int writable);
    void on_timer();

    event::Loop& loop_;
    ares_channeldata* channel_ = nullptr;
    std::string problem_;  ///< Why c-ares could not start, if so.
    std::map<int, std::unique_ptr<Socket>> sockets_;
    std::size_t open_questions_ = 0;
    bool uses_edns_;
    bool was_edns_refused_ = false;
    event::Timer timer_;
};

}  // namespace evenkeel::discovery
