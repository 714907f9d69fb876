#include "evenkeel/store/state_store.h"

#include <fmt/format.h>

#include <unordered_map>

#include "evenkeel/base/log.h"
#include "evenkeel/base/map_difference.h"
#include "evenkeel/store/state_file.h"

namespace evenkeel::store {
namespace {

constexpr Duration retry_period = 2s;
constexpr Duration score_period = 5s;

std::string key_of(const notify::Event& event) {
    return fmt::format("event {:04}", event.seq % notify::EventLog::kept);
}

std::string key_of(const upstream::Backend& backend) {
    return "backend " + backend.name_id + " " + backend.address_text;
}

}  // namespace

/// Knows what the file holds, and writes the difference.
class StateStore::Writer {
public:
    Writer(event::Loop& /*loop*/, const std::string& path, bool is_unread) : file_(path, is_unread) {}

    /// Returns false if nothing had changed. Without `includes_scores`, a new score or share alone is no
    /// change.
    Result<bool> write(const Snapshot& snapshot, bool includes_scores) {
        const bool replaces_all = !file_.is_open();
        if (replaces_all) known_ = {};
        std::vector<Record> records;
        add_backends(records, snapshot.upstreams, includes_scores);
        for (const notify::Event& event : snapshot.events->after(known_.last_event)) {
            records.push_back(record(key_of(event), {.events = {event}}));
            known_.last_event = event.seq;
        }
        state::SavedState saved{.overrides = snapshot.overrides};
        if (snapshot.api_kill_switch) saved.kill_switch_sources = {"api"};
        if (Record overrides = record("orders", saved);
            std::exchange(known_.overrides, overrides.value) != overrides.value)
            records.push_back(std::move(overrides));
        if (const upstream::Departed::List before = std::exchange(known_.departed, snapshot.departed);
            before != snapshot.departed && (!snapshot.departed->empty() || (before && !before->empty())))
            records.push_back(record("departed", {.departed = *snapshot.departed}));
        add_differences(records, "list ", std::exchange(known_.lists, snapshot.lists), snapshot.lists,
                        &state::SavedState::lists);
        if (const auto before = std::exchange(known_.additions, snapshot.additions);
            before != snapshot.additions)
            add_differences(records, "added ", *before, *snapshot.additions, &state::SavedState::additions);

        if (records.empty()) return false;
        if (const Result<> written = file_.write(records, replaces_all); !written) return written.error();
        return true;
    }

private:
    /// A probe that changes none of these is not worth a write.
    struct State {
        std::tuple<health::ProbeVerdict::State, bool, health::Circuit::State, health::Impairment::Kind,
                   std::uint32_t>
            status;
        std::tuple<double, double, double, int>
            score;  ///< With the share, and the limits that its agent sets.
    };

    struct KnownBackend {
        std::shared_ptr<const upstream::Backend> backend;
        State state;
        std::uint64_t last_pass = 0;  ///< In which it was still there.
    };

    struct Known {
        std::unordered_map<const upstream::Backend*, KnownBackend> backends;
        std::optional<std::string> overrides;
        upstream::Departed::List departed;
        discovery::Lists lists;
        std::shared_ptr<const state::Additions> additions = std::make_shared<state::Additions>();
        std::uint64_t last_event = 0;
    };

    static Record record(std::string key, const state::SavedState& piece) {
        return {std::move(key), state::encode(piece, Clock::now())};
    }

    /// A record for each entry of a map.
    template <typename Map>
    static void add_differences(std::vector<Record>& records, const std::string& prefix, const Map& before,
                                const Map& after, Map state::SavedState::* part) {
        for_each_difference(before, after, [&](const std::string& key, const auto* value) {
            if (value == nullptr) return records.push_back({prefix + key, std::nullopt});
            state::SavedState piece;
            (piece.*part)[key] = *value;
            records.push_back(record(prefix + key, piece));
        });
    }

    void add_backends(std::vector<Record>& records, const upstream::Upstreams& upstreams,
                      bool includes_scores) {
        ++pass_;
        std::vector<const upstream::Backend*> changed;
        for (const auto& upstream : upstreams) {
            for (const upstream::Entry& entry : upstream->entries) {
                const upstream::Backend& backend = *entry.backend;
                const State state{{backend.verdict, backend.is_up, backend.circuit, backend.impairment,
                                   backend.standing_changes},
                                  {backend.score, backend.shown_share, backend.weight_scale,
                                   backend.asked_max_connections}};
                KnownBackend& known = known_.backends[&backend];
                known.last_pass = pass_;
                if (known.backend && known.state.status == state.status &&
                    (!includes_scores || known.state.score == state.score))
                    continue;
                known = {entry.backend, state, pass_};
                changed.push_back(&backend);
            }
        }
        // First, since a new backend may have the key of one that has gone.
        std::erase_if(known_.backends, [&](const auto& entry) {
            if (entry.second.last_pass != pass_) records.push_back({key_of(*entry.first), std::nullopt});
            return entry.second.last_pass != pass_;
        });
        for (const upstream::Backend* backend : changed) {
            state::SavedState piece;
            piece.add_health_of(*backend);
            piece.backends.back().health.history = {};
            piece.backends.back().joined_at = TimePoint::min();  // Its age would not grow on disk.
            records.push_back(record(key_of(*backend), piece));
        }
    }

    StateFile file_;
    Known known_;
    std::uint64_t pass_ = 0;
};

StateStore::StateStore(event::Loop& loop, const std::string& path, bool is_unread,
                       std::function<Snapshot()> take_snapshot)
    : loop_(loop),
      take_snapshot_(std::move(take_snapshot)),
      retry_timer_(loop, event::Callback::to<&StateStore::retry>(this)),
      score_timer_(loop, event::Callback::to<&StateStore::save_scores>(this)),
      thread_(std::make_unique<event::Thread<Writer>>("ek-store", path, is_unread)) {}

StateStore::~StateStore() = default;

void StateStore::save(OnStored on_stored) {
    // While writes fail, only an operator who is waiting is worth an early try.
    if (!on_stored && retry_timer_.is_set()) return;
    if (on_stored) for_next_write_.push_back(std::move(on_stored));
    wants_next_write_ = true;
    if (!is_writing_) begin_write();
}

void StateStore::retry() {
    if (is_retrying_) save();
}

void StateStore::save_scores() {
    if (may_have_unsaved_scores_) retry();
}

void StateStore::begin_write() {
    retry_timer_.cancel();
    is_writing_ = true;
    wants_next_write_ = false;
    for_this_write_ = std::exchange(for_next_write_, {});
    // The score of a flaky backend moves with every probe.
    const bool includes_scores = !score_timer_.is_set() || !for_this_write_.empty();
    may_have_unsaved_scores_ = !includes_scores;
    if (includes_scores) score_timer_.expire_in(score_period);
    thread_->post([this, snapshot = take_snapshot_(), includes_scores](Writer& writer) {
        loop_.post([this, result = writer.write(snapshot, includes_scores)] { end_write(result); });
    });
}

void StateStore::end_write(const Result<bool>& has_written) {
    is_writing_ = false;
    const bool was_current = std::exchange(is_current_, static_cast<bool>(has_written));
    if (has_written) {
        if (!was_current) log::info("the state file is current again");
        if (*has_written) ++counts_.writes;
    } else {
        if (was_current)
            log::error("{}; traffic goes on, and it will be tried again", has_written.error().message);
        ++counts_.failures;
        retry_timer_.expire_in(retry_period);
    }
    for (const OnStored& on_stored : std::exchange(for_this_write_, {}))
        on_stored(has_written ? Result<>() : has_written.error());
    if (wants_next_write_) begin_write();
}

}  // namespace evenkeel::store
