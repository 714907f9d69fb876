#pragma once

#include <deque>
#include <functional>
#include <list>

#include "evenkeel/auth/login.h"
#include "evenkeel/base/address.h"
#include "evenkeel/event/loop.h"

namespace evenkeel::auth {

/// Checks passwords, one in each turn of its loop. Client addresses take turns, so one that guesses delays
/// each of the others by one hash.
class Hasher : NonMovable {
public:
    static constexpr std::size_t most_jobs = 1024;
    static constexpr std::size_t most_jobs_of_a_client = 128;
    static constexpr Duration longest_wait = 10s;

    struct Job {
        Login login;
        IpAddress client;
        std::function<void(Verdict)>
            answer;  ///< Called once, on the hasher's thread. Past a limit it gets `busy`.
        TimePoint queued_at = {};
    };

    explicit Hasher(event::Loop& loop) : loop_(loop) {}

    void submit(Job job);

private:
    void work();

    event::Loop& loop_;
    std::list<std::deque<Job>> queues_;  ///< One for each client, in the order of their turns. None is empty.
    std::size_t jobs_ = 0;
    VerdictCache cache_;
};

}  // namespace evenkeel::auth
