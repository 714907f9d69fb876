#include "threads.h"

namespace evenkeel::server {

Threads::Threads(event::Loop& main, std::size_t workers, admin::Status& status, const admin::Delegate& answer)
    : main_(main), patience_(main, event::Callback::to<&Threads::conclude>(this)) {
    // No thread uses these callbacks before the first `publish`, by when all threads exist.
    const upstream::SendBatch send_batch = [this](upstream::Batch batch) {
        health_->post([batch = std::move(batch)](monitor::Monitor& monitor) { monitor.take_in(batch); });
    };
    const monitor::OnChange refresh_workers = [this](const std::string& upstream) {
        for (const auto& thread : workers_)
            thread->post([upstream](proxy::Worker& worker) { worker.refresh(upstream); });
    };
    const admin::Delegate ask_main = [this, answer](const admin::Request& request,
                                                    const admin::Respond& respond) {
        main_.post([=] { answer(request, respond); });
    };

    for (std::size_t i = 0; i < workers; ++i) {
        workers_.push_back(std::make_unique<event::Thread<proxy::Worker>>(fmt::format("ek-worker-{}", i), i,
                                                                          &client_limit_, send_batch));
        status.watched.push_back({workers_.back()->name(), &workers_.back()->loop()});
    }
    health_ = std::make_unique<event::Thread<monitor::Monitor>>("ek-health", &status.events, refresh_workers);
    status.watched.push_back({health_->name(), &health_->loop()});
    admin_ = std::make_unique<event::Thread<admin::Service>>("ek-admin", &status, ask_main);
}

Threads::~Threads() {
    // They post to each other, so all must have ended before any is destroyed.
    for (const auto& thread : workers_) thread->join();
    health_->join();
    admin_->join();
}

void Threads::publish(const std::shared_ptr<const proxy::Snapshot>& snapshot,
                      const net::SharedSocket& admin_socket) {
    // The health thread gets no share of the sockets, so that it cannot keep a port open.
    health_->post([upstreams = snapshot->upstreams](monitor::Monitor& monitor) { monitor.apply(upstreams); });
    for (const auto& thread : workers_)
        thread->post([snapshot](proxy::Worker& worker) { worker.apply(*snapshot); });
    admin_->post([admin_socket](admin::Service& service) { service.listen(admin_socket); });
}

void Threads::synchronize(std::function<void(bool)> then) {
    then_ = std::move(then);
    unanswered_ = workers_.size() + 2;
    patience_.expire_in(2s);
    const auto answer = [this, round = ++round_](auto& /*resident*/) {
        main_.post([this, round] {
            if (round == round_ && --unanswered_ == 0) conclude();
        });
    };
    for (const auto& thread : workers_) thread->post(answer);
    health_->post(answer);
    admin_->post(answer);
}

void Threads::conclude() {
    ++round_;
    patience_.cancel();
    std::exchange(then_, nullptr)(unanswered_ == 0);
}

}  // namespace evenkeel::server
