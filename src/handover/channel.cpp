#include "evenkeel/handover/channel.h"

#include <sys/socket.h>

#include <cerrno>

namespace evenkeel::handover {
namespace {

constexpr std::size_t longest_message = 32768;

}  // namespace

void send(const Fd& socket, std::string_view word, std::string_view text) {
    const std::string message = (std::string(word) + " " + std::string(text)).substr(0, longest_message);
    if (socket) ::send(socket.get(), message.data(), message.size(), MSG_NOSIGNAL | MSG_DONTWAIT);
}

Channel::Channel(event::Loop& loop, Fd socket, OnMessage on_message)
    : Watcher(loop), socket_(std::move(socket)), on_message_(std::move(on_message)) {
    watch(socket_.get(), event::Interest::read);
}

void Channel::on_ready(bool /*readable*/, bool /*writable*/) {
    std::string message(longest_message, '\0');
    const ssize_t size = ::recv(socket_.get(), message.data(), message.size(), MSG_DONTWAIT);
    // A reset only means that the other end left something unread. Its last messages can still be read.
    if (size < 0 && (errno == EAGAIN || errno == EINTR || errno == ECONNRESET)) return;
    if (size <= 0) {
        unwatch();
        socket_.reset();
    }
    message.resize(size > 0 ? static_cast<std::size_t>(size) : 0);
    const std::size_t space = message.find(' ');
    on_message_(message.substr(0, space), space == std::string::npos ? "" : message.substr(space + 1));
}

}  // namespace evenkeel::handover
