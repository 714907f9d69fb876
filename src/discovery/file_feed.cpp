#include "evenkeel/base/fd.h"
#include "evenkeel/config/target_list.h"
#include "feed.h"

namespace evenkeel::discovery {
namespace {

constexpr Duration poll_period = 200ms;
/// A file system's clock may be this coarse, so a second write within it can leave the version as it was.
constexpr Duration timestamp_step = 2s;

/// Polls the path, since inotify misses swapped links, replaced folders and network file systems.
class FileFeed final : public Feed {
public:
    FileFeed(event::Loop& loop, const std::string& path, OnReading on_reading)
        : loop_(loop), path_(path), parser_(config::Origin::file, path), on_reading_(std::move(on_reading)) {
        timer_.expire_in(0s);
    }

    void read_by(Duration running_time) override {
        if (running_time < loop_.running_time() + poll_period) timer_.expire_at(running_time);
    }

private:
    void poll() {
        timer_.expire_in(poll_period);
        const Duration now = loop_.running_time();
        const FileVersion version = version_of_file(path_);
        if (std::exchange(version_, version) != version) changed_at_ = now;
        const bool was_good = reading_ && *reading_;
        if (!reading_ || read_at_ - changed_at_ <= timestamp_step ||
            (!was_good && reading_->error().kind == Failure::Kind::unreadable)) {
            reading_ = read(version);
            read_at_ = now;
        }
        // A file that is written in place is incomplete for a moment, which is not worth a warning.
        if (*reading_ || !was_good) on_reading_(*reading_);
    }

    Reading read(const FileVersion& version) {
        if (std::cmp_greater(version.size, config::largest_target_list_mib << 20)) return too_large();
        const Result<std::string> bytes = read_regular_file(path_, config::largest_target_list_mib);
        if (!bytes) return Failure{Failure::Kind::unreadable, bytes.error().message};
        return parser_.parse(*bytes);
    }

    event::Loop& loop_;
    std::string path_;
    ListParser parser_;
    OnReading on_reading_;
    std::optional<FileVersion> version_;
    std::optional<Reading> reading_;
    Duration changed_at_{};
    Duration read_at_{};
    event::Timer timer_{loop_, event::Callback::to<&FileFeed::poll>(this)};
};

}  // namespace

std::unique_ptr<Feed> follow_file(event::Loop& loop, const std::string& path, Feed::OnReading on_reading) {
    return std::make_unique<FileFeed>(loop, path, std::move(on_reading));
}

}  // namespace evenkeel::discovery
