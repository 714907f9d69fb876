#include "mailbox.h"

#include <sys/eventfd.h>

#include <memory>
#include <system_error>

namespace evenkeel::event {

Mailbox::Mailbox(Loop& loop) : Watcher(loop), bell_(eventfd(0, EFD_NONBLOCK | EFD_CLOEXEC)) {
    if (!bell_) throw std::system_error(errno, std::generic_category(), "cannot create an event loop");
    watch(bell_.get(), Interest::read);
}

Mailbox::~Mailbox() {
    unwatch();
    for (Envelope* envelope = newest_; envelope != nullptr;) delete std::exchange(envelope, envelope->next);
}

void Mailbox::post(std::function<void()> job) {
    auto* envelope = new Envelope{std::move(job), newest_.load(std::memory_order_relaxed)};
    while (!newest_.compare_exchange_weak(envelope->next, envelope, std::memory_order_release)) {
    }
    eventfd_write(bell_.get(), 1);
}

void Mailbox::on_ready(bool /*readable*/, bool /*writable*/) {
    eventfd_t rings = 0;
    eventfd_read(bell_.get(), &rings);

    Envelope* oldest = nullptr;
    for (Envelope* envelope = newest_.exchange(nullptr, std::memory_order_acquire); envelope != nullptr;) {
        Envelope* older = std::exchange(envelope->next, oldest);
        oldest = std::exchange(envelope, older);
    }
    while (oldest != nullptr) {
        const std::unique_ptr<Envelope> envelope(std::exchange(oldest, oldest->next));
        envelope->job();
    }
}

}  // namespace evenkeel::event
