#pragma once

#include <string>
#include <string_view>
#include <vector>

#include "evenkeel/http/stream.h"

namespace evenkeel::http {

/// The fields of one HTTP/2 HEADERS frame. They are written out as HTTP/1 and read back by the HTTP/1 parser,
/// so whatever passes is valid there, and both versions have one set of rules.
class FieldBlock {
public:
    void begin(std::size_t max_bytes);
    void add(std::string_view name, std::string_view value);
    /// No proxy may put such a field in a compression table (RFC 7541, 7.1.3).
    void note_sensitive(std::string_view name);

    /// One of these ends the block. Their views last until the next `begin`.
    http1::Progress read(RequestHead& head, bool has_body);
    http1::Progress read(ResponseHead& head, bool has_body);
    http1::Progress read_trailers(std::vector<Field>& trailers);

    std::string_view method() const { return method_; }
    bool is_grpc() const { return is_grpc_; }

private:
    http1::Progress flaw() const;
    void mark_sensitive(std::vector<Field>& fields) const;

    std::string method_;
    std::string path_;
    std::string authority_;
    std::string status_;
    std::string cookies_;
    std::string lines_;
    std::string text_;
    std::vector<std::uint64_t> sensitive_;  ///< Hashes of names, sorted.
    std::string_view problem_;
    std::size_t size_ = 0;
    std::size_t max_bytes_ = 0;
    bool has_length_ = false;
    bool is_grpc_ = false;
};

}  // namespace evenkeel::http
