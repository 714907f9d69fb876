#include "evenkeel/auth/hasher.h"

#include <algorithm>

#include "evenkeel/auth/password.h"

namespace evenkeel::auth {
namespace {

/// An IPv6 client can have any address in its /64.
bool is_same_client(const IpAddress& a, const IpAddress& b) {
    return a.is_v4() || b.is_v4() ? a == b
                                  : std::equal(a.bytes().begin(), a.bytes().begin() + 8, b.bytes().begin());
}

}  // namespace

void Hasher::submit(Job job) {
    auto queue = std::ranges::find_if(
        queues_, [&](const auto& jobs) { return is_same_client(jobs.front().client, job.client); });
    const bool is_full =
        jobs_ == most_jobs || (queue != queues_.end() && queue->size() == most_jobs_of_a_client);
    if (const std::optional<Verdict> known = cache_.find(job.login.tag); known || is_full) {
        job.answer(known.value_or(Verdict::busy));
        return;
    }
    if (queue == queues_.end()) queue = queues_.emplace(queue);
    job.queued_at = loop_.now();
    queue->push_back(std::move(job));
    if (jobs_++ == 0) loop_.post([this] { work(); });
}

void Hasher::work() {
    const Job job = std::move(queues_.front().front());
    queues_.front().pop_front();
    if (queues_.front().empty()) {
        queues_.pop_front();
    } else {
        queues_.splice(queues_.end(), queues_, queues_.begin());
    }
    std::optional<Verdict> verdict = cache_.find(job.login.tag);
    if (!verdict && loop_.now() - job.queued_at < longest_wait) {
        verdict = is_password(job.login.password, job.login.hash) && job.login.is_known_user ? Verdict::right
                                                                                             : Verdict::wrong;
        cache_.add(job.login.tag, *verdict);
    }
    job.answer(verdict.value_or(Verdict::busy));
    if (--jobs_ > 0) loop_.post([this] { work(); });
}

}  // namespace evenkeel::auth
