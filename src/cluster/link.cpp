#include "link.h"

namespace evenkeel::cluster {
namespace {

/// Looking, in place of callbacks, keeps the library's threads out of our objects.
constexpr Duration look_period = 20ms;
constexpr Duration connect_period = 1s;
constexpr long most_unread_news = 8;

}  // namespace

Link::~Link() {
    disconnect();
    Bucket::release_library();
}

void Link::configure(std::optional<config::Cluster> settings, OnNews on_news) {
    disconnect();
    settings_ = std::move(settings);
    on_news_ = std::move(on_news);
    next_try_ = 0s;
    look();  // Now, so that a put that follows at once finds the connection.
}

void Link::disconnect() {
    if (bucket_) bucket_->close();
    fetching_ = {};
    bucket_.reset();
    session_.reset();
}

void Link::put(const Item& item, std::uint64_t ticket) {
    if (session_) bucket_->put(item, ticket);
}

void Link::fetch(const std::vector<std::string>& to_purge) {
    fetching_ = std::async(std::launch::async, [bucket = bucket_, to_purge]() -> Result<std::vector<Item>> {
        if (!bucket) return Error{"there is no connection"};
        return bucket->fetch(to_purge);
    });
}

void Link::look() {
    if (!settings_) return;
    timer_.expire_in(look_period);
    if (receipt_.use_count() > most_unread_news) return;

    News news{std::nullopt, {}, std::nullopt, receipt_};
    if (!session_ && (!bucket_ || bucket_->is_closed()) && loop_.running_time() >= next_try_) {
        const Result<std::shared_ptr<Bucket>> made = Bucket::connect(*settings_);
        bucket_ = made ? *made : nullptr;
        if (!made) news.connection = made.error();
        next_try_ = loop_.running_time() + connect_period;
    }
    if (bucket_) {
        // In this order, so that nothing from a new connection is told before the connection itself.
        news.arrivals = bucket_->take_arrivals();
        if (const std::optional<std::uint64_t> session = bucket_->session();
            std::exchange(session_, session) != session)
            news.connection = session ? Result<>() : Error{"the connection was lost"};
    }
    if (fetching_.valid() && fetching_.wait_for(0s) == std::future_status::ready)
        news.fetched = fetching_.get();
    if (news.connection || news.fetched || !news.arrivals.items.empty() || !news.arrivals.stored.empty())
        on_news_(std::move(news));
}

}  // namespace evenkeel::cluster
