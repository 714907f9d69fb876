#pragma once

#include <cstddef>
#include <cstdint>
#include <string_view>
#include <vector>

#include "http1/field.h"
#include "http1/progress.h"

/// A strict parser of HTTP/1.0 and 1.1 for intermediaries (RFC 9112). Whatever two parsers could frame
/// differently is refused. It does no I/O and copies nothing: results are views into the input.
namespace http1 {

enum class Framing : std::uint8_t { none, length, chunked, until_close };

struct Head {
    /// The end-to-end fields, in order, with Content-Length at most once. Reuse a head to reuse this memory.
    std::vector<Field> fields;
    std::string_view bytes;    ///< All of the head; every other view lies within it.
    std::string_view upgrade;  ///< The protocols offered or switched to, if any.
    std::uint64_t content_length = 0;
    Framing framing = Framing::none;
    bool is_http_1_0 = false;
    bool keep_alive = false;
};

struct RequestHead : Head {
    std::string_view method;
    std::string_view target;  ///< Of an absolute target, what follows the authority; that may be nothing.
    std::string_view host;    ///< The authority in the target, or else Host.
    bool expects_continue = false;
};

/// `framing` is as the fields and status say; a response to HEAD or CONNECT is the caller's to know.
struct ResponseHead : Head {
    int status = 0;
    std::string_view reason;
};

/// For a head that has come by another version of HTTP. The caller sets `bytes` and `fields`, whose names and
/// values must be valid, and a request's method and target. These check and fill in the rest, as parsing
/// would.
Progress accept(RequestHead& head);
Progress accept(std::string_view status, ResponseHead& head);

/// Parses one head after another. It remembers how far it has looked, so that a head that trickles in
/// costs no more than its length.
class HeadParser {
public:
    static constexpr std::size_t max_fields = 1000;

    Progress parse(std::string_view input, std::size_t max_bytes, RequestHead& head);
    Progress parse(std::string_view input, std::size_t max_bytes, ResponseHead& head);

private:
    template <typename AnyHead>
    Progress parse_any(std::string_view input, std::size_t max_bytes, AnyHead& head);

    std::uint32_t searched_ = 0;
};

}  // namespace http1
