#pragma once

#include <cstdint>
#include <memory>
#include <string_view>

#include "evenkeel/base/buffer.h"
#include "evenkeel/config/presentation.h"

namespace evenkeel::compress {

/// Compresses one body after another, at a quick level. Like `new`, it throws when memory runs out.
class Encoder : NonMovable {
public:
    enum class Then : std::uint8_t {
        more,
        flush,   ///< The client must be able to decode all that has been written.
        finish,  ///< The body ends.
    };

    static std::unique_ptr<Encoder> make(config::Encoding encoding);
    virtual ~Encoder() = default;

    /// Takes all of `input`, and appends to `output`.
    virtual void write(std::string_view input, Then then, Buffer& output) = 0;
    /// Makes it ready for a new body, whether or not the last has ended.
    virtual void reset() = 0;
};

}  // namespace evenkeel::compress
