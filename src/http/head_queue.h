#pragma once

#include <initializer_list>
#include <span>

#include "evenkeel/base/buffer.h"
#include "evenkeel/http/hpack.h"

namespace evenkeel::http {

/// Copies of the heads that an HTTP/2 stream has yet to send. They cannot be compressed until their turn.
class HeadQueue {
public:
    bool empty() const { return bytes_.empty(); }

    /// Leaves out Host, and any field without a name.
    void push(std::initializer_list<Field> first, std::span<const Field> rest);
    /// Appends the oldest head to `block`.
    void pop(hpack::Encoder& encoder, Buffer& block);
    void clear() { bytes_.clear(); }

private:
    Buffer bytes_;
};

}  // namespace evenkeel::http
