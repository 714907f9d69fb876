#pragma once

#include <memory>
#include <string>

#include "evenkeel/access/entry.h"
#include "evenkeel/base/spares.h"
#include "evenkeel/event/timer.h"

namespace evenkeel::access {

class Writer;

/// One worker's part of the access log. It gathers lines, so that a request needs no message to the writer.
class LogBuffer {
public:
    explicit LogBuffer(event::Loop& loop)
        : loop_(loop), timer_(loop, event::Callback::to<&LogBuffer::flush>(this)) {}
    ~LogBuffer() { flush(); }

    /// A null writer turns the access log off.
    void configure(Writer* writer, config::AccessFormat format, std::vector<std::string> headers);
    /// The names of the request fields that are logged.
    const std::vector<std::string>& headers() const { return headers_; }

    /// Null while the access log is off.
    std::unique_ptr<Entry> begin(const IpAddress& client) {
        return writer_ == nullptr ? nullptr : take_entry(client);
    }
    void end(std::unique_ptr<Entry> entry, std::string_view listener);

    void trim() { spares_.trim(); }

private:
    std::unique_ptr<Entry> take_entry(const IpAddress& client);
    void flush();

    event::Loop& loop_;
    Writer* writer_ = nullptr;
    config::AccessFormat format_{};
    std::vector<std::string> headers_;
    Formatter formatter_;
    Spares<std::unique_ptr<Entry>> spares_;
    std::string lines_;
    event::Timer timer_;
};

}  // namespace evenkeel::access
