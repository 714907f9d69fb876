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
    for (Letter* letter = newest_; letter != nullptr;) delete std::exchange(letter, letter->next);
}

void Mailbox::post(std::function<void()> job) {
    auto* letter = new Letter{std::move(job), newest_.load(std::memory_order_relaxed)};
    while (!newest_.compare_exchange_weak(letter->next, letter, std::memory_order_release)) {
    }
    eventfd_write(bell_.get(), 1);
}

void Mailbox::on_ready(bool /*readable*/, bool /*writable*/) {
    eventfd_t rings = 0;
    eventfd_read(bell_.get(), &rings);

    Letter* oldest = nullptr;
    for (Letter* letter = newest_.exchange(nullptr, std::memory_order_acquire); letter != nullptr;) {
        Letter* older = std::exchange(letter->next, oldest);
        oldest = std::exchange(letter, older);
    }
    while (oldest != nullptr) {
        const std::unique_ptr<Letter> letter(std::exchange(oldest, oldest->next));
        letter->job();
    }
}

}  // namespace evenkeel::event
