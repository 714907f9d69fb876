#pragma once

#include <cstddef>
#include <cstdint>
#include <string_view>
#include <vector>

#include "http1/head.h"

namespace http1 {

enum class Dialect : std::uint8_t {
    strict,
    /// What RFC 9112 lets a proxy mend in a response head: bare line feeds, and blanks before a colon.
    tolerant,
};

/// Reads the lines of a head. A function that returns false has left the reason in `progress`.
class Scanner {
public:
    Scanner(std::string_view input, Dialect dialect)
        : begin_(input.data()), at_(begin_), end_(begin_ + input.size()), dialect_(dialect) {}

    /// The text of the next line, which has no control byte but tabs.
    bool line(std::string_view& text);

    /// Fields up to and including the empty line.
    bool fields(std::vector<Field>& fields);

    bool check_count(std::size_t fields) {
        return fields <= HeadParser::max_fields || refuse("too many fields", Status::fields_too_large);
    }

    bool refuse(std::string_view problem, Status status = Status::malformed);

    std::size_t position() const { return static_cast<std::size_t>(at_ - begin_); }
    Progress progress() const { return progress_; }

private:
    bool line_end();
    bool unusual_line_end();

    const char* begin_;
    const char* at_;
    const char* end_;
    Dialect dialect_;
    Progress progress_;
};

/// Whether `input` has an empty line that ends after its first `searched` bytes.
bool has_empty_line(std::string_view input, std::size_t searched);

}  // namespace http1
