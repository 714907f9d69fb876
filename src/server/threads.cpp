#include "threads.h"

#include <fmt/format.h>

#include <algorithm>

#include "resources.h"

namespace evenkeel::server {

Threads::Threads(event::Loop& main, std::size_t workers, const config::Watchdog& watchdog,
                 admin::Status& status, const admin::Delegate& answer,
                 const std::function<void()>& on_health_change)
    : main_(main),
      pulses_(workers),
      synchronize_timer_(main, event::Callback::to<&Threads::finish_synchronize>(this)) {
    // No thread uses these callbacks before the first `publish`, by when all threads exist.
    const upstream::SendBatch send_batch = [this](upstream::Batch batch) {
        health_->post([batch = std::move(batch)](checker::Checkers& checkers) { checkers.handle(batch); });
    };
    const checker::OnChange on_change = [this, on_health_change](const std::string& upstream) {
        refresh_workers(upstream);
        main_.post(on_health_change);
    };
    const auto wake = [this](std::size_t index, const std::string& upstream) {
        workers_[index]->post([upstream](proxy::Worker& worker) { worker.serve_queue(upstream); });
    };
    const auto pass = [this](std::size_t index, std::shared_ptr<proxy::Handoff> handoff) {
        workers_[index]->post(
            [handoff = std::move(handoff)](proxy::Worker& worker) { worker.accept_handoff(*handoff); });
    };
    const auto hash = [this](auth::Hasher::Job job) {
        hasher_->post([job = std::move(job)](auth::Hasher& hasher) { hasher.submit(job); });
    };
    const admin::Delegate ask_main = [this, answer](const admin::Request& request,
                                                    const admin::Respond& respond) {
        main_.post([=] { answer(request, respond); });
    };

    watchdog::Vitals& vitals = status.vitals;
    vitals.settings = watchdog;
    vitals.main = {"main", &main};
    for (std::size_t i = 0; i < workers; ++i) {
        const proxy::Worker::Links links{
            client_limit_, vitals.kill_switch.is_on, pulses_[i], send_batch, wake, pass, hash};
        auto& thread = *workers_.emplace_back(
            std::make_unique<event::Thread<proxy::Worker>>(fmt::format("ek-worker-{}", i), i, links));
        thread.post([](proxy::Worker& /*worker*/) { ask_for_short_slices(); });
        vitals.workers.push_back({{thread.name(), &thread.loop()}, &pulses_[i], [&thread] {
                                      thread.post(&proxy::Worker::self_test);
                                  }});
    }
    health_ = std::make_unique<event::Thread<checker::Checkers>>("ek-health", &status.events, on_change);
    vitals.checker = {health_->name(), &health_->loop()};
    ticker_ =
        std::make_unique<event::Thread<systemd::WatchdogNotifier>>("ek-watchdog", &vitals, &watchdog_loop_);
    vitals.ticker = {ticker_->name(), &ticker_->loop()};
    admin_ = std::make_unique<event::Thread<admin::Service>>("ek-admin", &status, ask_main);
    watchdog_loop_ = &admin_->loop();
}

Threads::~Threads() {
    // They post to each other, so all must have ended before any is destroyed. The admin thread goes first,
    // or its watchdog would find the others wedged.
    admin_->join();
    for (const auto& thread : workers_) thread->join();
    health_->join();
    ticker_->join();
    if (hasher_) hasher_->join();
}

void Threads::publish(const std::shared_ptr<const proxy::Snapshot>& snapshot, const Plan& plan) {
    for (const config::Listener& listener : plan.config.listeners) {
        if (!hasher_ && std::ranges::any_of(listener.routes, [](const config::Route& route) {
                return route.basic_auth.has_value();
            }))
            hasher_ = std::make_unique<event::Thread<auth::Hasher>>("ek-hasher");
    }
    watchdog::Expectations expected{
        .generation = ++generation_,
        .has_probes = std::ranges::any_of(
            snapshot->upstreams, [](const auto& upstream) { return upstream->settings.probes() != nullptr; }),
        .listeners = {plan.listener_sockets.begin(), plan.listener_sockets.end()}};
    // The health thread gets no reference to the sockets, so that it cannot keep a port open.
    health_->post(
        [upstreams = snapshot->upstreams](checker::Checkers& checkers) { checkers.apply(upstreams); });
    for (const auto& thread : workers_)
        thread->post([snapshot, generation = generation_](proxy::Worker& worker) {
            worker.apply(*snapshot, generation);
        });
    admin_->post([socket = plan.admin_socket, settings = plan.config.admin, expected = std::move(expected)](
                     admin::Service& service) { service.configure(socket, settings, expected); });
}

void Threads::sync_states(const std::string& upstream) {
    refresh_workers(upstream);  // An override must not wait for the health thread.
    health_->post([upstream](checker::Checkers& checkers) { checkers.sync_states(upstream); });
}

void Threads::restart_checker(const std::string& upstream) {
    health_->post([upstream](checker::Checkers& checkers) { checkers.restart_checker(upstream); });
}

void Threads::refresh_workers(const std::string& upstream) {
    for (const auto& thread : workers_)
        thread->post([upstream](proxy::Worker& worker) { worker.refresh(upstream); });
}

void Threads::synchronize(std::function<void(bool)> then) {
    then_ = std::move(then);
    unanswered_ = workers_.size() + 3;
    synchronize_timer_.expire_in(2s);
    const auto answer = [this, round = ++round_](auto& /*resident*/) {
        main_.post([this, round] {
            if (round == round_ && --unanswered_ == 0) finish_synchronize();
        });
    };
    for (const auto& thread : workers_) thread->post(answer);
    health_->post(answer);
    ticker_->post(answer);
    admin_->post(answer);
}

void Threads::cancel_synchronize() {
    ++round_;
    synchronize_timer_.cancel();
}

void Threads::finish_synchronize() {
    cancel_synchronize();
    std::exchange(then_, nullptr)(unanswered_ == 0);
}

void Threads::stop_feeding_systemd() {
    ticker_->post(&systemd::WatchdogNotifier::stop);
}

}  // namespace evenkeel::server
