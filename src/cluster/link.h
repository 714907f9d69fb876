#pragma once

#include <functional>
#include <future>
#include <optional>

#include "bucket.h"
#include "evenkeel/event/timer.h"

namespace evenkeel::cluster {

/// What a link has to tell, in the order in which to take it.
struct News {
    std::optional<Result<>> connection;  ///< It has been made anew, or is not there.
    Arrivals arrivals;
    std::optional<Result<std::vector<Item>>> fetched;
    std::shared_ptr<const void> receipt;  ///< The link counts the copies, to see how many are unread.
};

/// Keeps a connection to NATS, on a thread where it may wait.
class Link {
public:
    using OnNews = std::function<void(News)>;

    explicit Link(event::Loop& loop) : loop_(loop), timer_(loop, event::Callback::to<&Link::look>(this)) {}
    ~Link();

    /// Ends any earlier connection.
    void configure(std::optional<config::Cluster> settings, OnNews on_news);

    /// Dropped while there is no connection.
    void put(const Item& item, std::uint64_t ticket);
    /// One at a time. The result comes as news.
    void fetch(const std::vector<std::string>& to_purge);

private:
    void look();
    void disconnect();

    event::Loop& loop_;
    std::optional<config::Cluster> settings_;
    OnNews on_news_;
    std::shared_ptr<Bucket> bucket_;
    std::optional<std::uint64_t> session_;
    std::future<Result<std::vector<Item>>> fetching_;
    std::shared_ptr<const void> receipt_ = std::make_shared<char>();
    Duration next_try_{};
    event::Timer timer_;
};

}  // namespace evenkeel::cluster
