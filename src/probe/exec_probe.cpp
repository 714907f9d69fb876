#include <fcntl.h>
#include <fmt/format.h>
#include <unistd.h>

#include <array>
#include <cstdlib>
#include <system_error>

#include "child_process.h"
#include "evenkeel/base/list.h"
#include "evenkeel/base/text.h"
#include "evenkeel/event/watcher.h"
#include "types.h"

namespace evenkeel::probe {
namespace {

using Result = Outcome::Result;

constexpr int most_running = 128;
constexpr std::size_t kept_output = 4096;
constexpr std::size_t longest_cause = 200;
/// The end of its output usually shows its exit sooner, but a child may hold that open.
constexpr Duration longest_poll = 50ms;

std::vector<std::string> environment_for(const Target& target) {
    const bool is_unix = target.address.family() == AF_UNIX;
    const std::string host = is_unix ? target.address.path() : target.address.ip().to_string();
    const std::string port = is_unix ? "" : std::to_string(target.address.port());
    std::vector<std::string> environment{"EVENKEEL_BACKEND_HOST=" + host,
                                         "EVENKEEL_BACKEND_PORT=" + port,
                                         "EVENKEEL_BACKEND_NAME=" + target.backend_name,
                                         "EVENKEEL_UPSTREAM=" + target.upstream_name,
                                         "HAPROXY_SERVER_ADDR=" + host,
                                         "HAPROXY_SERVER_PORT=" + port,
                                         "HAPROXY_SERVER_NAME=" + target.backend_name,
                                         "HAPROXY_PROXY_NAME=" + target.upstream_name};
    for (const char* name : {"PATH", "HOME", "LANG", "TZ"}) {
        // NOLINTNEXTLINE(concurrency-mt-unsafe): nothing sets them.
        if (const char* value = std::getenv(name)) environment.push_back(fmt::format("{}={}", name, value));
    }
    return environment;
}

/// Keeps the beginning of what is written to a pipe, and drops the rest.
class Capture final : event::Watcher {
public:
    Capture(event::Loop& loop, event::Timer& at_end) : Watcher(loop), at_end_(at_end) {}
    ~Capture() { close(); }

    /// Returns the end to write to. Throws std::system_error.
    Fd open() {
        std::array<int, 2> ends{};
        if (::pipe2(ends.data(), O_CLOEXEC) != 0) throw std::system_error(errno, std::generic_category());
        pipe_.reset(ends[0]);
        ::fcntl(ends[0], F_SETFL, O_NONBLOCK);
        watch(ends[0], event::Interest::read);
        return Fd(ends[1]);
    }

    void close() {
        unwatch();
        pipe_.reset();
    }

    std::string first_line() {
        if (pipe_) on_ready(true, false);
        return printable_line(trim(text_), longest_cause);
    }

private:
    void on_ready(bool /*readable*/, bool /*writable*/) override {
        std::array<char, 65536> buffer;
        const ssize_t count = ::read(pipe_.get(), buffer.data(), buffer.size());
        if (count > 0) text_.append(buffer.data(), std::min<std::size_t>(count, kept_output - text_.size()));
        if (count != 0) return;
        close();
        at_end_.expire_in(0s);
    }

    event::Timer& at_end_;
    Fd pipe_;
    std::string text_;
};

/// Passes when a program exits with 0.
class ExecProbe final : public Probe, public Link<ExecProbe> {
public:
    ExecProbe(event::Loop& loop, const Target& target, OnOutcome on_outcome)
        : Probe(loop, target, std::move(on_outcome)),
          environment_(environment_for(target)),
          timer_(loop, event::Callback::to<&ExecProbe::on_timer>(this)),
          output_(loop, timer_),
          errors_(loop, timer_) {
        stop_clock();
        waiting().push_back(*this);
        admit();
    }

    ~ExecProbe() override { end(); }

private:
    static List<ExecProbe>& waiting() {
        thread_local List<ExecProbe> list;
        return list;
    }

    static void admit() {
        for (; running < most_running && !waiting().empty(); ++running) {
            ExecProbe& next = waiting().front();
            next.unlink();
            next.has_turn_ = true;
            next.timer_.expire_in(0s);
        }
    }

    void on_timer() {
        if (!child_) {
            start();
        } else if (const std::optional<ChildProcess::Exit> exit = child_->poll()) {
            judge(*exit);
        } else {
            poll_period_ = std::min(2 * poll_period_, longest_poll);
            timer_.expire_in(poll_period_);
        }
    }

    void start() {
        start_clock();
        try {
            const Fd output = output_.open();
            const Fd errors = errors_.open();
            child_.emplace(check().command, std::move(environment_), output.get(), errors.get());
            timer_.expire_in(poll_period_);
        } catch (const std::system_error& error) {
            end();
            const int code = error.code().value();
            const bool is_shortage = code == EAGAIN || net::Fault{code}.is_local_shortage();
            conclude(is_shortage ? Result::skipped : Result::failed,
                     fmt::format("cannot run {}: {}", check().command.front(), errno_text(code)));
        }
    }

    void judge(ChildProcess::Exit exit) {
        std::string cause = output_.first_line();
        if (cause.empty()) cause = errors_.first_line();
        if (cause.empty() || exit.is_signal)
            cause = fmt::format("{} {}", exit.is_signal ? "killed by signal" : "exit status", exit.number);
        end();
        conclude(!exit.is_signal && exit.number == 0 ? Result::passed : Result::failed, std::move(cause));
    }

    void on_deadline() override {
        if (!child_) return;
        if (const std::optional<ChildProcess::Exit> exit = child_->poll()) judge(*exit);
        end();
        time_out("the program to exit");
    }

    void end() {
        child_.reset();
        output_.close();
        errors_.close();
        timer_.cancel();
        unlink();
        if (!std::exchange(has_turn_, false)) return;
        --running;
        admit();
    }

    static inline thread_local int running = 0;

    std::vector<std::string> environment_;
    event::Timer timer_;
    Capture output_;
    Capture errors_;
    std::optional<ChildProcess> child_;
    Duration poll_period_ = 1ms;
    bool has_turn_ = false;
};

}  // namespace

std::unique_ptr<Probe> start_exec(event::Loop& loop, const Target& target, Probe::OnOutcome on_outcome) {
    return std::make_unique<ExecProbe>(loop, target, std::move(on_outcome));
}

}  // namespace evenkeel::probe
