#include "queueing.h"

#include <algorithm>
#include <array>
#include <cmath>
#include <deque>
#include <queue>
#include <random>
#include <set>
#include <utility>

#include "evenkeel/health/concurrency_limit.h"

namespace evenkeel::simulation::queueing {
namespace {

constexpr double tick_length = 0.025;
constexpr double retry_delay = 0.01;

TimePoint at(double time) {
    return TimePoint(1h) + scaled(1s, time);
}

template <typename T>
using MinHeap = std::priority_queue<T, std::vector<T>, std::greater<>>;

class World {
public:
    World(const Scene& scene, std::uint64_t seed)
        : scene_(scene), pool_(scene.pool), random_(seed), backends_(pool_.backends) {}

    Outcome run() {
        schedule(0, Kind::tick);
        while (events_.top().time < scene_.length) {
            const Event event = events_.top();
            events_.pop();
            now_ = event.time;
            switch (event.kind) {
                case Kind::tick: on_tick(); break;
                case Kind::arrival: on_arrival(false); break;
                case Kind::client: on_arrival(true); break;
                case Kind::served: on_served(event.subject); break;
                case Kind::shared: on_shared(event.subject); break;
                case Kind::impatience: on_impatience(event.subject); break;
            }
        }
        for (const Request& request : requests_) {
            if (!request.is_released && counts(request.began) && now_ - request.began > 1) ++outcome_.late;
        }
        outcome_.mean_latency /= std::max(1.0, answers_);
        outcome_.goodput = answers_ / (std::min(scene_.until, scene_.length) - scene_.from);
        return outcome_;
    }

private:
    enum class Kind { tick, arrival, client, served, shared, impatience };

    struct Event {
        double time;
        Kind kind;
        int subject;

        bool operator>(const Event& other) const { return time > other.time; }
    };

    struct Request {
        double began;
        int backend;
        bool has_client;
        bool is_abandoned = false;
        bool is_released = false;
    };

    struct Backend {
        int connections = 0;
        int busy = 0;
        std::deque<int> waiting;
        /// Processor sharing: the service that each request has had, and how much of it ends which.
        double progress = 0;
        double updated = 0;
        double due = never;
        MinHeap<std::pair<double, int>> sharing;
    };

    void schedule(double time, Kind kind, int subject = 0) { events_.push({time, kind, subject}); }
    bool counts(double time) const { return time >= scene_.from && time < scene_.until; }
    double uniform() { return std::uniform_real_distribution<>()(random_); }
    int outstanding() const { return outstanding_ + parked_; }

    void on_tick() {
        schedule(now_ + tick_length, Kind::tick);
        if (const double rate = scene_.rate(now_); rate > 0) {
            std::exponential_distribution<> gap(rate);
            for (double time = gap(random_); time < tick_length; time += gap(random_)) {
                schedule(now_ + time, Kind::arrival);
            }
        }
        for (; clients_ < scene_.clients(now_); ++clients_) schedule(now_ + 1e-4 * uniform(), Kind::client);
        if (scene_.machine_paused(now_) != 0) return;

        parked_ = static_cast<int>(scene_.parked(now_));
        if (const auto present = std::lround(scene_.present(now_) * pool_.backends); present != present_) {
            present_ = static_cast<int>(present);
            by_connections_.clear();
            for (int i = 0; i < present_; ++i) by_connections_.emplace(backends_[i].connections, i);
        }
        auto& batch = batches_[++ticks_ % batches_.size()];
        for (const auto& [began, latency] : batch) limit_.record(at(began), scaled(1s, latency));
        batch.clear();
        limit_.advance({.outstanding = outstanding(), .refused = refused_}, at(now_));
        if (limit_.limit()) outcome_.last_limited = now_;
    }

    void on_arrival(bool has_client) {
        if (scene_.machine_paused(now_) != 0) {
            schedule(now_ + tick_length, has_client ? Kind::client : Kind::arrival);
            return;
        }
        if (has_client && clients_ > scene_.clients(now_)) {
            --clients_;
            return;
        }
        if (counts(now_)) ++outcome_.requests;
        if (const auto limit = limit_.limit(); limit && outstanding() >= *limit) {
            ++refused_;
            if (counts(now_)) ++outcome_.refused;
            if (has_client) schedule(now_ + retry_delay * (0.5 + uniform()), Kind::client);
            return;
        }
        const int id = static_cast<int>(requests_.size());
        const int chosen = pool_.round_robin ? id % present_ : by_connections_.begin()->second;
        requests_.push_back({.began = now_, .backend = chosen, .has_client = has_client});
        add_connections(chosen, 1);
        if (scene_.patience != never) schedule(now_ + scene_.patience, Kind::impatience, id);

        Backend& backend = backends_[chosen];
        if (pool_.shares_workers) {
            update_progress(backend);
            backend.sharing.emplace(backend.progress + service_time(), id);
            schedule_shared(chosen);
        } else {
            backend.waiting.push_back(id);
            start_next(chosen);
        }
    }

    void add_connections(int index, int count) {
        outstanding_ += count;
        int& connections = backends_[index].connections;
        auto node = by_connections_.extract({connections, index});
        connections += count;
        if (!node) return;
        node.value().first = connections;
        by_connections_.insert(std::move(node));
    }

    double service_time() {
        const double spread = std::exp(pool_.sigma * normal_(random_));
        const double own = uniform() < pool_.report_share ? pool_.report_time : pool_.median * spread;
        return own * scene_.slowdown(now_) +
               scene_.dependency(now_) * (scene_.dependency_varies ? spread : 1);
    }

    void start_next(int index) {
        Backend& backend = backends_[index];
        if (backend.waiting.empty() || backend.busy == pool_.workers) return;
        ++backend.busy;
        schedule(scene_.thaw(index, now_ + service_time()), Kind::served, backend.waiting.front());
        backend.waiting.pop_front();
    }

    void on_served(int id) {
        const int index = requests_[id].backend;
        --backends_[index].busy;
        start_next(index);
        answer(id);
    }

    double speed(const Backend& backend) const {
        return std::min(1.0, pool_.workers / std::max(1.0, static_cast<double>(backend.sharing.size())));
    }

    void update_progress(Backend& backend) {
        backend.progress += (now_ - std::exchange(backend.updated, now_)) * speed(backend);
    }

    void schedule_shared(int index) {
        Backend& backend = backends_[index];
        backend.due = never;
        if (backend.sharing.empty()) return;
        backend.due = now_ + std::max(0.0, backend.sharing.top().first - backend.progress) / speed(backend);
        schedule(backend.due, Kind::shared, index);
    }

    void on_shared(int index) {
        Backend& backend = backends_[index];
        if (backend.due != now_) return;
        update_progress(backend);
        answer(backend.sharing.top().second);
        backend.sharing.pop();
        schedule_shared(index);
    }

    void answer(int id) {
        Request& request = requests_[id];
        if (request.is_released) return;
        release(request);
        const double latency = now_ - request.began;
        batches_[id % batches_.size()].emplace_back(request.began, latency);
        if (request.is_abandoned) return;
        if (request.has_client) schedule(now_, Kind::client);
        if (counts(now_)) {
            ++answers_;
            outcome_.mean_latency += latency;
            outcome_.longest_silence = std::max(outcome_.longest_silence, now_ - last_answer_);
        }
        last_answer_ = now_;
    }

    void on_impatience(int id) {
        Request& request = requests_[id];
        if (request.is_released) return;
        request.is_abandoned = true;
        if (request.has_client) schedule(now_, Kind::client);
        if (scene_.notices_leaving) release(request);
    }

    void release(Request& request) {
        request.is_released = true;
        add_connections(request.backend, -1);
        if (counts(request.began) && now_ - request.began > 1) ++outcome_.late;
    }

    const Scene& scene_;
    const Pool& pool_;
    std::mt19937_64 random_;
    std::normal_distribution<> normal_;
    MinHeap<Event> events_;
    double now_ = 0;
    std::size_t ticks_ = 0;

    std::vector<Backend> backends_;
    std::set<std::pair<int, int>> by_connections_;
    std::vector<Request> requests_;
    int present_ = 0;
    int clients_ = 0;
    int outstanding_ = 0;
    int parked_ = 0;
    std::uint64_t refused_ = 0;

    health::ConcurrencyLimit limit_;
    /// Two workers report in turn, each every 50 ms.
    std::array<std::vector<std::pair<double, double>>, 2> batches_;

    Outcome outcome_;
    double answers_ = 0;
    double last_answer_ = 0;
};

}  // namespace

double Pool::mean_service() const {
    return report_share * report_time + (1 - report_share) * median * std::exp(sigma * sigma / 2);
}

Outcome run(const Scene& scene, std::uint64_t seed) {
    return World(scene, seed).run();
}

}  // namespace evenkeel::simulation::queueing
