#include "http1/head.h"

#include <algorithm>
#include <array>
#include <charconv>
#include <limits>
#include <optional>
#include <span>
#include <utility>

#include "scanner.h"
#include "syntax.h"

namespace http1 {
namespace {

constexpr std::size_t npos = std::string_view::npos;

/// Calls `visit` with each element of a comma-separated list, until it returns false.
template <typename Visit>
bool each_element(std::string_view list, Visit visit) {
    while (true) {
        const std::size_t comma = list.find(',');
        if (!visit(trim(list.substr(0, comma)))) return false;
        if (comma == npos) return true;
        list.remove_prefix(comma + 1);
    }
}

/// What the fields say about this hop: framing and the connection's future.
class HopFields {
public:
    HopFields(Scanner& scanner, Dialect dialect)
        : scanner_(scanner), is_strict_(dialect == Dialect::strict) {}

    /// Moves that knowledge from `head.fields` into the head's other members.
    bool extract(Head& head) {
        auto kept = head.fields.begin();
        for (Field& field : head.fields) {
            bool keep = true;
            if (field.known != Name::other && !read(field, keep)) return false;
            if (!keep) continue;
            if (&*kept != &field) *kept = field;
            ++kept;
        }
        head.fields.erase(kept, head.fields.end());
        if (nominated_count_ != 0)
            std::erase_if(head.fields, [this](const Field& f) { return is_nominated(f); });

        if (chunked_ && length_) {
            if (is_strict_) return scanner_.refuse("both Content-Length and Transfer-Encoding");
            // RFC 9112, 6.3: the chunks count. What follows them on this connection cannot be trusted.
            std::erase_if(head.fields,
                          [](const Field& field) { return field.known == Name::content_length; });
            length_.reset();
            close_ = true;
        }
        if (chunked_ && head.is_http_1_0) return scanner_.refuse("Transfer-Encoding in HTTP/1.0");
        head.content_length = length_.value_or(0);
        head.framing = length_ ? Framing::length : Framing::none;
        if (chunked_) head.framing = Framing::chunked;
        head.keep_alive = !close_ && (keep_alive_ || !head.is_http_1_0);
        head.upgrade = upgrade_;
        return true;
    }

    bool asks_for_upgrade() const { return asks_for_upgrade_; }

private:
    bool read(Field& field, bool& keep) {
        keep = false;
        switch (field.known) {
            case Name::content_length: keep = !length_; return read_length(field);
            case Name::transfer_encoding: return read_coding(field.value);
            case Name::connection:
                return each_element(field.value,
                                    [this](std::string_view option) { return read_option(option); });
            case Name::upgrade:
                if (upgrade_.empty()) upgrade_ = field.value;
                return true;
            case Name::keep_alive:
            case Name::proxy_connection:
            case Name::te: return true;
            default: keep = true; return true;
        }
    }

    /// Repeats of one value are allowed (RFC 9110, 8.6), and leave one.
    bool read_length(Field& field) {
        return each_element(field.value, [&](std::string_view digits) {
            std::uint64_t length = 0;
            const char* end = digits.data() + digits.size();
            const auto [stop, error] = std::from_chars(digits.data(), end, length);
            if (error != std::errc{} || stop != end || length > std::numeric_limits<std::int64_t>::max()) {
                return scanner_.refuse("malformed Content-Length");
            }
            if (length_ && *length_ != length) return scanner_.refuse("differing Content-Length values");
            length_ = length;
            field.value = digits;
            return true;
        });
    }

    /// A server that says chunked twice has had it added by two layers, and has still chunked only once.
    bool read_coding(std::string_view codings) {
        return each_element(codings, [this](std::string_view coding) {
            if ((chunked_ && is_strict_) || !same_word(coding, "chunked"))
                return scanner_.refuse("unsupported Transfer-Encoding");
            close_ |= std::exchange(chunked_, true);
            return true;
        });
    }

    bool read_option(std::string_view option) {
        if (same_word(option, "keep-alive")) {
            keep_alive_ = true;
        } else if (same_word(option, "close")) {
            close_ = true;
        } else if (same_word(option, "upgrade")) {
            asks_for_upgrade_ = true;
        } else if (!option.empty()) {
            if (nominated_count_ == nominated_.size()) return scanner_.refuse("too many Connection options");
            nominated_[nominated_count_++] = {option.data(), option.size()};
        }
        return true;
    }

    /// Connection cannot take away what frames or addresses the message.
    bool is_nominated(const Field& field) const {
        if (field.known == Name::content_length || field.known == Name::host) return false;
        return std::ranges::any_of(std::span(nominated_).first(nominated_count_), [&](const Option& option) {
            return same_word({option.text, option.size}, field.name);
        });
    }

    /// Not a string_view, so that the array needs no clearing for each head.
    struct Option {
        const char* text;
        std::size_t size;
    };

    Scanner& scanner_;
    bool is_strict_;
    std::optional<std::uint64_t> length_;
    std::string_view upgrade_;
    bool chunked_ = false;
    bool close_ = false;
    bool keep_alive_ = false;
    bool asks_for_upgrade_ = false;
    std::size_t nominated_count_ = 0;
    std::array<Option, 32> nominated_;
};

bool read_version(Scanner& scanner, std::string_view version, Head& head) {
    if (version.size() != 8 || !version.starts_with("HTTP/1.") || !is_digit(version.back())) {
        return scanner.refuse("not HTTP/1.0 or HTTP/1.1");
    }
    head.is_http_1_0 = version.back() == '0';
    return true;
}

bool check_method_and_target(Scanner& scanner, const RequestHead& head) {
    return (is_token(head.method) && !head.target.empty() && head.target.find(' ') == npos &&
            head.target.find('\t') == npos) ||
           scanner.refuse("malformed request line");
}

bool read_status(Scanner& scanner, std::string_view code, ResponseHead& head) {
    if (code.size() != 3 || code.front() == '0' || !std::ranges::all_of(code, is_digit)) {
        return scanner.refuse("malformed status line");
    }
    head.status = (code[0] - '0') * 100 + (code[1] - '0') * 10 + (code[2] - '0');
    return true;
}

bool read_start_line(Scanner& scanner, std::string_view line, RequestHead& head) {
    const std::size_t method_end = line.find(' ');
    const std::size_t target_end = method_end == npos ? npos : line.find(' ', method_end + 1);
    if (target_end == npos) return scanner.refuse("malformed request line");
    head.method = line.substr(0, method_end);
    head.target = line.substr(method_end + 1, target_end - method_end - 1);
    return check_method_and_target(scanner, head) && read_version(scanner, line.substr(target_end + 1), head);
}

bool read_start_line(Scanner& scanner, std::string_view line, ResponseHead& head) {
    if (!read_version(scanner, line.substr(0, line.find(' ')), head)) return false;
    const std::string_view rest = trim(line.substr(8));
    const std::string_view code = rest.substr(0, rest.find(' '));
    head.reason = trim(rest.substr(code.size()));
    return read_status(scanner, code, head);
}

bool read_target(Scanner& scanner, RequestHead& head) {
    if (head.method == "CONNECT") {
        head.host = head.target;
        const bool has_port = !port_part(head.target).empty() && !head.target.ends_with(':');
        return (is_authority(head.target) && has_port) || scanner.refuse("malformed target");
    }
    if (head.target.front() == '/' || (head.target == "*" && head.method == "OPTIONS")) return true;

    const std::size_t scheme_end = head.target.find("://");
    const std::string_view scheme = head.target.substr(0, scheme_end);
    if (scheme_end == npos || !(same_word(scheme, "http") || same_word(scheme, "https"))) {
        return scanner.refuse("malformed target");
    }
    const std::string_view rest = head.target.substr(scheme_end + 3);
    head.host = rest.substr(0, rest.find_first_of("/?"));
    head.target = rest.substr(head.host.size());
    return (!head.host.empty() && is_authority(head.host)) || scanner.refuse("malformed target");
}

bool interpret(Scanner& scanner, RequestHead& head) {
    HopFields hop(scanner, Dialect::strict);
    if (!hop.extract(head)) return false;
    if (head.is_http_1_0 || !hop.asks_for_upgrade()) head.upgrade = {};

    int hosts = 0;
    head.host = {};
    head.expects_continue = false;
    for (const Field& field : head.fields) {
        if (field.known == Name::host) {
            ++hosts;
            head.host = field.value;
        } else if (field.known == Name::expect && !head.is_http_1_0 &&
                   same_word(field.value, "100-continue")) {
            head.expects_continue = true;
        }
    }
    if (hosts > 1) return scanner.refuse("more than one Host");
    if (hosts == 0 && !head.is_http_1_0) return scanner.refuse("no Host");
    if (!is_authority(head.host)) return scanner.refuse("malformed Host");
    return read_target(scanner, head);
}

bool interpret(Scanner& scanner, ResponseHead& head) {
    if (!HopFields(scanner, Dialect::tolerant).extract(head)) return false;
    // RFC 9110, 8.6 forbids it on these, and HTTP/2 clients hold us to that.
    if (head.status < 200 || head.status == 204)
        std::erase_if(head.fields, [](const Field& field) { return field.known == Name::content_length; });
    if (head.status < 200 || head.status == 204 || head.status == 304) {
        head.framing = Framing::none;
    } else if (head.framing == Framing::none) {
        head.framing = Framing::until_close;
    }
    return true;
}

/// Lets another protocol be refused at once, though it may never send a line's end.
bool could_begin(std::string_view line, const RequestHead& /*head*/) {
    return line.empty() || is_token(line.substr(0, line.find(' ')));
}

bool could_begin(std::string_view line, const ResponseHead& /*head*/) {
    constexpr std::string_view prefix = "HTTP/1.";
    return prefix.starts_with(line.substr(0, prefix.size()));
}

template <typename AnyHead>
Progress accept_any(Scanner& scanner, bool has_start, AnyHead& head) {
    head.is_http_1_0 = false;
    return has_start && scanner.check_count(head.fields.size()) && interpret(scanner, head)
               ? Progress{Status::complete}
               : scanner.progress();
}

}  // namespace

Progress accept(RequestHead& head) {
    Scanner scanner({}, Dialect::strict);
    return accept_any(scanner, check_method_and_target(scanner, head), head);
}

Progress accept(std::string_view status, ResponseHead& head) {
    Scanner scanner({}, Dialect::tolerant);
    return accept_any(scanner, read_status(scanner, status, head), head);
}

template <typename AnyHead>
Progress HeadParser::parse_any(std::string_view input, std::size_t max_bytes, AnyHead& head) {
    constexpr std::size_t cheap_to_parse_again = 1024;
    const bool at_limit = input.size() >= max_bytes;
    input = input.substr(0, max_bytes);
    const std::size_t searched = std::exchange(searched_, static_cast<std::uint32_t>(input.size()));
    if (searched > cheap_to_parse_again && !at_limit && !has_empty_line(input, searched)) return {};

    Scanner scanner(input, std::is_same_v<AnyHead, ResponseHead> ? Dialect::tolerant : Dialect::strict);
    std::string_view line;
    bool has_line = scanner.line(line);
    constexpr std::size_t most_blank_bytes = 16;
    while (has_line && line.empty() && scanner.position() <= most_blank_bytes) has_line = scanner.line(line);
    if (!has_line && !could_begin(line, head)) scanner.refuse("not HTTP/1.0 or HTTP/1.1");

    if (has_line && read_start_line(scanner, line, head) && scanner.fields(head.fields) &&
        interpret(scanner, head)) {
        searched_ = 0;
        head.bytes = input.substr(0, scanner.position());
        return {Status::complete, scanner.position()};
    }
    if (scanner.progress().refused() || !at_limit) return scanner.progress();
    if (has_line) return {Status::fields_too_large, 0, "the head is too large"};
    return {Status::start_line_too_long, 0, "the first line is too long"};
}

Progress HeadParser::parse(std::string_view input, std::size_t max_bytes, RequestHead& head) {
    return parse_any(input, max_bytes, head);
}

Progress HeadParser::parse(std::string_view input, std::size_t max_bytes, ResponseHead& head) {
    return parse_any(input, max_bytes, head);
}

}  // namespace http1
