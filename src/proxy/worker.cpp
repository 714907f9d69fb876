#include "evenkeel/proxy/worker.h"

#include <algorithm>

#include "exchange.h"
#include "frontend.h"

namespace evenkeel::proxy {

Worker::Worker(event::Loop& loop, std::size_t index, const Links& links)
    : loop_(loop),
      index_(index),
      links_(links),
      reporter_(loop, links.send_batch),
      log_buffer_(loop),
      verifier_(loop, links.hash),
      compression_(loop),
      housekeeping_timer_(loop, event::Callback::to<&Worker::housekeep>(this)) {
    housekeep();
}

Worker::~Worker() = default;

void Worker::apply(const Snapshot& snapshot, std::uint64_t generation) {
    log_buffer_.configure(snapshot.access_log, snapshot.access_format, snapshot.access_headers);
    loop_.coalescer().enable(snapshot.coalesces_wakeups);
    update_pools(snapshot);

    std::vector<std::unique_ptr<Frontend>> previous = std::exchange(frontends_, {});
    for (const Listener& listener : snapshot.listeners) {
        const auto kept =
            std::ranges::find_if(previous, [&](const auto& old) { return old && old->can_become(listener); });
        auto& frontend = frontends_.emplace_back(
            kept != previous.end() ? std::move(*kept) : std::make_unique<Frontend>(*this, listener));
        frontend->update(listener, pools_);
    }
    for (std::unique_ptr<Frontend>& removed : previous) {
        if (!removed) continue;
        removed->drain(snapshot.drain_timeout);
        draining_.push_back(std::move(removed));
    }
    links_.pulse.generation = generation;
}

void Worker::self_test() {
    constexpr std::string_view made_up = "GET / HTTP/1.1\r\nHost: self-test.invalid\r\n\r\n";
    http::RequestHead head;
    if (http1::HeadParser().parse(made_up, made_up.size(), head).status != http1::Status::complete) return;
    for (const std::unique_ptr<Frontend>& frontend : frontends_) {
        ForwardedRequest().assign(head, IpAddress(), frontend->settings().trusted_proxies, false);
        frontend->dry_run({head.host, head.method, head.target, head.fields});
    }
    note_work();
}

void Worker::update_pools(const Snapshot& snapshot) {
    auto previous = std::exchange(pools_, {});
    for (const std::shared_ptr<const upstream::Upstream>& upstream : snapshot.upstreams) {
        auto kept = previous.extract(upstream->settings.name);
        auto& pool = pools_[upstream->settings.name];
        pool = kept
                   ? std::move(kept.mapped())
                   : std::make_shared<upstream::Pool>(loop_, index_, reporter_, upstream->state,
                                                      [this, name = upstream->settings.name](
                                                          std::size_t worker) { links_.wake(worker, name); });
        pool->update(upstream, snapshot.drain_timeout);
    }
    for (const auto& [name, pool] : previous) pool->retire(snapshot.drain_timeout);
}

void Worker::refresh(const std::string& upstream) {
    if (const auto pool = pools_.find(upstream); pool != pools_.end()) pool->second->refresh();
}

void Worker::serve_queue(const std::string& upstream) {
    if (const auto pool = pools_.find(upstream); pool != pools_.end()) pool->second->serve_queue();
}

void Worker::accept_handoff(Handoff& handoff) {
    for (const std::unique_ptr<Frontend>& frontend : frontends_) frontend->take(handoff);
}

std::unique_ptr<Exchange> Worker::take_exchange() {
    return spare_exchanges_.empty() ? std::make_unique<Exchange>(*this) : spare_exchanges_.take();
}

void Worker::recycle(std::unique_ptr<Exchange> exchange) {
    spare_exchanges_.put(std::move(exchange));
}

void Worker::check_deliveries() {
    if (net::Connection::check_deliveries()) delivery_timer_.expire_in(1ms);
}

void Worker::housekeep() {
    spare_exchanges_.trim();
    log_buffer_.trim();
    compression_.trim();
    net::Pipe::trim_pool();
    check_deliveries();
    std::erase_if(draining_, [](const auto& frontend) { return !frontend->has_clients(); });
    housekeeping_timer_.expire_in(2s);
}

}  // namespace evenkeel::proxy
