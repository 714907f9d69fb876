#include <algorithm>
#include <array>
#include <charconv>
#include <cstring>

#include "evenkeel/access/entry.h"

namespace evenkeel::access {
namespace {

constexpr std::size_t longest_escape = 6;
constexpr std::size_t longest_frame = 700;  ///< All of a line but its texts and lists.
constexpr std::size_t longest_item = 80;    ///< The same of a try or a header.

/// Writes into memory that is known to be large enough.
class Appender {
public:
    explicit Appender(char* at) : at_(at) {}

    char* position() const { return at_; }

    Appender& text(std::string_view text) {
        at_ += text.copy(at_, text.size());
        return *this;
    }

    Appender& number(std::uint64_t value) {
        at_ = std::to_chars(at_, at_ + 20, value).ptr;
        return *this;
    }

    Appender& thousandths(std::uint64_t value) {
        const std::array digits{'.', digit(value / 100), digit(value / 10), digit(value)};
        return text({digits.data(), digits.size()});
    }

    Appender& milliseconds(Duration duration) { return number(duration / 1ms).thousandths(duration / 1us); }

    /// Whatever is not printable ASCII, and quotes and backslashes, become `prefix` and two hex digits.
    Appender& escaped(std::string_view bytes, std::string_view prefix, bool is_utf8 = false) {
        constexpr std::string_view hex = "0123456789ABCDEF";
        for (; bytes.size() >= 8 && are_plain(bytes.data()); bytes.remove_prefix(8)) text(bytes.substr(0, 8));
        for (const char c : bytes) {
            const auto byte = static_cast<unsigned char>(c);
            if (byte >= ' ' && c != '"' && c != '\\' && (byte < 0x7F || is_utf8)) {
                *at_++ = c;
            } else {
                text(prefix).text(hex.substr(byte >> 4, 1)).text(hex.substr(byte & 15, 1));
            }
        }
        return *this;
    }

    Appender& json(std::string_view bytes, bool is_utf8 = false) {
        return bytes.empty() ? text("null") : text("\"").escaped(bytes, "\\u00", is_utf8).text("\"");
    }

    Appender& or_dash(std::string_view bytes) { return bytes.empty() ? text("-") : escaped(bytes, "\\x"); }

private:
    static char digit(std::uint64_t value) { return static_cast<char>('0' + value % 10); }

    /// Tests eight bytes. A top bit ends up set for a byte below a space, above "~", a quote or a backslash.
    static bool are_plain(const char* bytes) {
        constexpr std::uint64_t ones = 0x0101010101010101;
        std::uint64_t word = 0;
        std::memcpy(&word, bytes, sizeof word);
        const std::uint64_t marks = (word - ones * ' ') | (word + ones) | word |
                                    ((word ^ (ones * '"')) - ones) | ((word ^ (ones * '\\')) - ones);
        return (marks & (ones * 0x80)) == 0;
    }

    char* at_;
};

void write_tries(Appender& line, const Entry& entry) {
    line.text(R"(,"tried":[)");
    for (std::size_t i = 0; i < entry.tries; ++i) {
        const Try& each = entry.tried[i];
        line.text(i == 0 ? R"({"backend":)" : R"(,{"backend":)").json(each.backend).text(R"(,"outcome":")");
        if (each.outcome.empty() && each.status != 0) {
            line.number(each.status);
        } else {
            line.text(each.outcome.empty() ? "cancelled" : each.outcome);
        }
        line.text("\"}");
    }
    line.text("]");
}

void write_headers(Appender& line, const Entry& entry) {
    std::string_view separator = R"(,"headers":{)";
    for (const auto& [name, value] : entry.headers)
        line.text(std::exchange(separator, ",")).json(name).text(":").json(value);
    if (!entry.headers.empty()) line.text("}");
}

void write_json(Appender& line, const Entry& entry, std::string_view client, std::string_view listener,
                Duration duration) {
    line.text(R"(,"listener":)").json(listener, true).text(R"(,"client":")").text(client);
    line.text(R"(","method":)").json(entry.method).text(R"(,"host":)").json(entry.host);
    line.text(R"(,"target":)")
        .json(entry.target)
        .text(R"(,"protocol":)")
        .json(entry.protocol)
        .text(R"(,"status":)");
    entry.status == 0 ? line.text("null") : line.number(entry.status);
    line.text(R"(,"bytes_in":)").number(entry.bytes_in).text(R"(,"bytes_out":)").number(entry.bytes_out);
    line.text(R"(,"duration_ms":)").milliseconds(duration).text(R"(,"upstream":)").json(entry.upstream, true);
    line.text(R"(,"backend":)").json(entry.backend);
    if (!entry.backend_name.empty()) line.text(R"(,"backend_name":)").json(entry.backend_name, true);
    line.text(R"(,"backend_ms":)");
    entry.backend_time ? line.milliseconds(*entry.backend_time) : line.text("null");
    line.text(R"(,"tries":)").number(entry.tries).text(R"(,"error":)").json(entry.error);
    line.text(R"(,"user_agent":)").json(entry.user_agent).text(R"(,"referer":)").json(entry.referer);
    line.text(R"(,"request_id":)").json(entry.request_id).text(R"(,"trace_id":)").json(entry.trace_id);
    line.text(R"(,"route":)").json(entry.route, true);
    write_tries(line, entry);
    write_headers(line, entry);
    line.text("}\n");
}

void write_combined(Appender& line, const Entry& entry) {
    // Log analysers want a number, and know these from nginx.
    const int without_status = entry.error.empty() ? 200 : entry.error == "client_aborted" ? 499 : 502;
    if (!entry.method.empty()) line.or_dash(entry.method).text(" ").or_dash(entry.target).text(" ");
    line.or_dash(entry.protocol)
        .text("\" ")
        .number(entry.status != 0 ? entry.status : without_status)
        .text(" ")
        .number(entry.bytes_out);
    line.text(" \"").or_dash(entry.referer).text("\" \"").or_dash(entry.user_agent).text("\"\n");
}

}  // namespace

void Formatter::append(std::string& out, config::AccessFormat format, const Entry& entry,
                       std::string_view listener, Duration duration, WallTime now) {
    if (const auto second = std::chrono::floor<std::chrono::seconds>(now);
        std::exchange(second_, second) != second) {
        json_second_ = format_utc(now, R"({"timestamp":"%Y-%m-%dT%H:%M:%S)");
        combined_second_ = format_utc(now, " - - [%d/%b/%Y:%H:%M:%S +0000] \"");
    }
    std::size_t text_bytes = listener.size();
    for (const std::string* text :
         {&entry.method, &entry.host, &entry.target, &entry.user_agent, &entry.referer, &entry.request_id,
          &entry.trace_id, &entry.route, &entry.upstream, &entry.backend, &entry.backend_name})
        text_bytes += text->size();
    for (std::size_t i = 0; i < entry.tries; ++i) text_bytes += entry.tried[i].backend.size();
    for (const auto& [name, value] : entry.headers) text_bytes += name.size() + value.size();
    const std::size_t held = out.size();
    out.resize(held + longest_frame + longest_item * (entry.tries + entry.headers.size()) +
               longest_escape * text_bytes);

    Appender line(&out[held]);
    IpAddress::Text storage;
    const std::string_view client = entry.client.format(storage);
    if (format == config::AccessFormat::json) {
        write_json(line.text(json_second_).thousandths(now.time_since_epoch() / 1ms).text("Z\""), entry,
                   client, listener, duration);
    } else {
        write_combined(line.text(client).text(combined_second_), entry);
    }
    out.resize(static_cast<std::size_t>(line.position() - out.data()));
}

}  // namespace evenkeel::access
