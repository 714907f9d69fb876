#pragma once

#include <array>
#include <memory>
#include <string>

#include "evenkeel/upstream/pool.h"

namespace evenkeel::upstream {

/// One request's or TCP connection's use of an upstream: the backend it is on, those it has tried, and
/// what it learnt about them.
class Lease : public Link<Lease> {
public:
    static constexpr std::size_t max_attempts = 3;

    /// `on_revoked` must end the lease: its backend was removed, and the time to drain is over.
    explicit Lease(event::Callback on_revoked) : on_revoked_(on_revoked) {}
    ~Lease() { end(); }

    void begin(std::shared_ptr<Pool> pool);
    void end();

    /// Moves to a backend not yet tried. False if there is none, or the attempts are used up.
    [[nodiscard]] bool try_next();
    /// Moves to this backend, without asking the balancer.
    void use(std::shared_ptr<Member> member);

    /// The backend's status, for its metrics.
    void note_status(int status) { status_ = status; }

    // Only the first outcome on a backend counts.
    void succeed();
    void fail(health::Failure failure, const std::string& cause);
    /// Like `fail`, unless the error is our own shortage.
    void fail_to_connect(int error);

    const Pool& pool() const { return *pool_; }
    const std::shared_ptr<Member>& member() const { return member_; }
    void revoke() { on_revoked_(); }

private:
    void leave_backend();

    event::Callback on_revoked_;
    std::shared_ptr<Pool> pool_;
    std::shared_ptr<Member> member_;
    std::array<const Backend*, max_attempts> tried_{};
    std::size_t attempts_ = 0;
    int status_ = 0;
    bool has_outcome_ = false;
};

}  // namespace evenkeel::upstream
