#pragma once

#include <functional>
#include <memory>

#include "evenkeel/config/discovery.h"
#include "evenkeel/discovery/last_good_list.h"
#include "evenkeel/discovery/resolver.h"

namespace evenkeel::discovery {

using Reading = Result<List, Failure>;

/// Reads a list of targets from one place, again and again.
class Feed {
public:
    /// Comes from the loop after each reading, also when nothing has changed.
    using OnReading = std::function<void(const Reading&)>;

    virtual ~Feed() = default;

    /// Brings the next reading forward, unless one is under way.
    virtual void read_by(Duration running_time) = 0;
};

/// Both begin to read at once.
std::unique_ptr<Feed> follow_file(event::Loop& loop, const std::string& path, Feed::OnReading on_reading);
std::unique_ptr<Feed> follow_url(event::Loop& loop, const Resolver& resolver,
                                 const config::Discovery& settings, Feed::OnReading on_reading);

/// Parses only what differs from the last time, so that an unchanged list stays the same object.
class ListParser {
public:
    ListParser(config::Origin origin, std::string path) : origin_(origin), path_(std::move(path)) {}

    const Reading& parse(std::string_view bytes);

private:
    config::Origin origin_;
    std::string path_;
    std::optional<std::size_t> digest_;
    Reading reading_;
};

/// For text that is over the limit.
Failure too_large();

}  // namespace evenkeel::discovery
