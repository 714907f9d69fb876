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

inline constexpr const char* resolv_conf = "/etc/resolv.conf";

struct Answer {
    /// `none` is the server's word that there is no such record. `failed` is no word at all.
    enum class Kind : std::uint8_t { found, none, failed };

    Kind kind = Kind::none;
    std::string problem = {};
    Duration ttl{};
    std::vector<IpAddress> addresses = {};
    std::vector<Service> services = {};
    std::string source = {};  ///< The full name that gave it.
    bool has_timed_out = false;
};

/// Asks name servers through c-ares, on one of our loops. Questions still open when it is destroyed get no
/// answer.
class Channel final : public event::Disposable {
public:
    enum class Type : std::uint8_t { a = 1, aaaa = 28, srv = 33 };
    using OnAnswer = std::function<void(const Answer&)>;

    /// Without `servers`, the system's.
    Channel(event::Loop& loop, const std::vector<HostPort>& servers, bool uses_edns);
    ~Channel() override;

    /// The full names to try for `name`, by the system's search domains.
    std::vector<std::string> candidates_for(const std::string& name) const;
    /// For just that name. `on_answer` may be called before this returns.
    void ask(const std::string& name, Type type, OnAnswer on_answer);
    Answer read_hosts_file(const std::string& name, Type type) const;

    /// Whether a server has answered FORMERR. c-ares 1.18 then leaves EDNS out for good.
    bool has_met_format_error() const;
    std::size_t open_questions() const { return open_questions_; }

private:
    class Socket;
    struct Question;

    void read_search_settings();
    void watch(int fd, bool read, bool write);
    void process(int readable, int writable);
    void on_timer();

    event::Loop& loop_;
    ares_channeldata* channel_ = nullptr;
    ares_channeldata* hosts_channel_ = nullptr;  ///< It asks no server, and so answers at once.
    std::string problem_;                        ///< Why there is no channel.
    std::vector<std::string> search_domains_;
    int dots_in_a_full_name_ = 1;
    std::map<int, std::unique_ptr<Socket>> sockets_;
    std::size_t open_questions_ = 0;
    bool has_met_format_error_ = false;
    event::Timer timer_;
};

}  // namespace evenkeel::discovery
