#include "evenkeel/access/log_buffer.h"

#include "evenkeel/access/writer.h"

namespace evenkeel::access {
namespace {

constexpr std::size_t batch_bytes = 65536;
constexpr Duration batch_period = 100ms;

}  // namespace

void LogBuffer::configure(Writer* writer, config::AccessFormat format, std::vector<std::string> headers) {
    flush();
    headers_ = std::move(headers);
    writer_ = writer;
    format_ = format;
}

std::unique_ptr<Entry> LogBuffer::take_entry(const IpAddress& client) {
    std::unique_ptr<Entry> entry = spares_.empty() ? std::make_unique<Entry>() : spares_.take();
    entry->clear();
    entry->client = client;
    entry->began = loop_.now();
    return entry;
}

void LogBuffer::end(std::unique_ptr<Entry> entry, std::string_view listener) {
    if (writer_ == nullptr) return;
    if (lines_.empty()) timer_.expire_in(batch_period);
    formatter_.append(lines_, format_, *entry, listener, loop_.now() - entry->began, WallClock::now());
    spares_.put(std::move(entry));
    if (lines_.size() >= batch_bytes) flush();
}

void LogBuffer::flush() {
    if (lines_.empty()) return;
    writer_->submit(lines_);
    lines_.clear();
}

}  // namespace evenkeel::access
