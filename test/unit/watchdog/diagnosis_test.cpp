#include "evenkeel/watchdog/diagnosis.h"

#include <doctest/doctest.h>
#include <poll.h>
#include <unistd.h>

#include <atomic>
#include <thread>

#include "evenkeel/net/listen_socket.h"

namespace evenkeel::watchdog {

// Not in an unnamed namespace, so that a backtrace can name it.
[[gnu::noinline]] void wedge_for_test(const std::atomic<bool>& is_released, bool spins) {
    while (!is_released) {
        if (!spins) ::poll(nullptr, 0, 50);
    }
}

namespace {

TEST_CASE("a wedged thread says what it is doing, and where") {
    Diagnosis::prepare();
    for (const bool spins : {true, false}) {
        std::atomic<pid_t> id = 0;
        std::atomic<bool> is_released = false;
        std::thread thread([&] {
            id = gettid();
            wedge_for_test(is_released, spins);
        });
        // It may be caught on its way there, or between two waits.
        bool is_found = false;
        for (int attempt = 0; attempt < 1000 && !is_found; ++attempt) {
            const Diagnosis diagnosis(id);
            ::poll(nullptr, 0, 10);
            is_found = diagnosis.activity() == (spins ? "spinning" : "blocked") &&
                       diagnosis.backtrace().value_or("").find("evenkeel::watchdog::wedge_for_test") !=
                           std::string::npos;
        }
        CHECK(is_found);
        is_released = true;
        thread.join();
    }
}

TEST_CASE("failures to accept count while they follow each other without a success") {
    const TimePoint start(1h);
    net::AcceptFailures failures;
    CHECK(failures.lasted(start) == 0s);
    for (Duration time = 0s; time <= 3s; time += 20ms) failures.note_failure(start + time);
    CHECK(failures.lasted(start + 3s) == 3s);
    CHECK(failures.lasted(start + 5s) == 0s);

    failures.note_success();
    failures.note_failure(start + 3020ms);
    CHECK(failures.lasted(start + 3020ms) == 0s);
}

}  // namespace
}  // namespace evenkeel::watchdog
