#include "http1_writer.h"

#include <array>
#include <charconv>
#include <cstdint>

namespace evenkeel::http {
namespace {

char* put(char* at, std::string_view part) {
    return at + part.copy(at, part.size());
}

template <typename... Parts>
void write_parts(Buffer& out, const Parts&... parts) {
    const std::size_t size = (std::string_view(parts).size() + ...);
    char* at = out.reserve(size);
    ((at = put(at, parts)), ...);
    out.commit(size);
}

class Digits {
public:
    Digits(std::size_t number, int base)
        : end_(std::to_chars(text_.begin(), text_.end(), number, base).ptr) {}
    std::string_view view() const { return {text_.data(), end_}; }

private:
    std::array<char, 20> text_{};
    const char* end_;
};

}  // namespace

void write_request_line(Buffer& out, std::string_view method, std::string_view target) {
    const bool lacks_path = target.empty() || target.front() == '?';
    write_parts(out, method, lacks_path ? " /" : " ", target, " HTTP/1.1\r\n");
}

void write_status_line(Buffer& out, int status, std::string_view reason) {
    write_parts(out, "HTTP/1.1 ", Digits(static_cast<std::size_t>(status), 10).view(), " ", reason, "\r\n");
}

void write_fields(Buffer& out, std::span<const Field> fields) {
    constexpr std::string_view colon = ": ";
    constexpr std::string_view line_end = "\r\n";
    std::size_t size = 0;
    for (const Field& field : fields)
        size += field.name.size() + colon.size() + field.value.size() + line_end.size();
    char* at = out.reserve(size);
    for (const Field& field : fields) {
        // Most fields still lie as they were read, and take one copy.
        const char* gap = field.name.data() + field.name.size();
        if (reinterpret_cast<std::uintptr_t>(gap) + colon.size() ==
                reinterpret_cast<std::uintptr_t>(field.value.data()) &&
            std::string_view(gap, colon.size()) == colon) {
            at = put(at, {field.name.data(), field.name.size() + colon.size() + field.value.size()});
        } else {
            at = put(put(put(at, field.name), colon), field.value);
        }
        at = put(at, line_end);
    }
    out.commit(size);
}

void write_upgrade_fields(Buffer& out, std::string_view protocols) {
    write_parts(out, "Connection: Upgrade\r\nUpgrade: ", protocols, "\r\n");
}

void write_body(Buffer& out, std::string_view data, bool chunked) {
    if (!chunked) {
        out.append(data);
    } else if (!data.empty()) {
        write_parts(out, Digits(data.size(), 16).view(), "\r\n", data, "\r\n");
    }
}

void write_last_chunk(Buffer& out, Trailers trailers) {
    out.append("0\r\n");
    write_fields(out, trailers);
    out.append("\r\n");
}

std::string_view reason_phrase(int status) {
    switch (status) {
        case 200: return "OK";
        case 204: return "No Content";
        case 301: return "Moved Permanently";
        case 302: return "Found";
        case 303: return "See Other";
        case 307: return "Temporary Redirect";
        case 308: return "Permanent Redirect";
        case 400: return "Bad Request";
        case 401: return "Unauthorized";
        case 402: return "Payment Required";
        case 403: return "Forbidden";
        case 404: return "Not Found";
        case 405: return "Method Not Allowed";
        case 406: return "Not Acceptable";
        case 407: return "Proxy Authentication Required";
        case 408: return "Request Timeout";
        case 409: return "Conflict";
        case 410: return "Gone";
        case 411: return "Length Required";
        case 412: return "Precondition Failed";
        case 413: return "Content Too Large";
        case 414: return "URI Too Long";
        case 415: return "Unsupported Media Type";
        case 416: return "Range Not Satisfiable";
        case 417: return "Expectation Failed";
        case 421: return "Misdirected Request";
        case 422: return "Unprocessable Content";
        case 426: return "Upgrade Required";
        case 428: return "Precondition Required";
        case 429: return "Too Many Requests";
        case 431: return "Request Header Fields Too Large";
        case 451: return "Unavailable For Legal Reasons";
        case 500: return "Internal Server Error";
        case 501: return "Not Implemented";
        case 502: return "Bad Gateway";
        case 503: return "Service Unavailable";
        case 504: return "Gateway Timeout";
        case 505: return "HTTP Version Not Supported";
        case 507: return "Insufficient Storage";
        default: return {};
    }
}

}  // namespace evenkeel::http
