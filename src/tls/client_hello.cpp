#include "evenkeel/tls/client_hello.h"

#include "evenkeel/base/text.h"

namespace evenkeel::tls {
namespace {

constexpr std::size_t largest_hello = 65536;
constexpr std::size_t handshake_record = 22;
constexpr std::size_t client_hello = 1;
constexpr std::size_t server_name_extension = 0;

/// Reads the notation of RFC 8446. Past the end there are only zeros.
class Cursor {
public:
    explicit Cursor(std::string_view bytes) : rest_(bytes) {}

    std::string_view take(std::size_t count) {
        is_short_ |= count > rest_.size();
        const std::string_view taken = rest_.substr(0, count);
        rest_.remove_prefix(taken.size());
        return is_short_ ? std::string_view() : taken;
    }

    std::size_t number(std::size_t width) {
        std::size_t value = 0;
        for (const char byte : take(width)) value = value << 8 | static_cast<unsigned char>(byte);
        return value;
    }

    std::string_view vector(std::size_t length_width) { return take(number(length_width)); }

    bool is_short() const { return is_short_; }
    bool at_end() const { return rest_.empty(); }

private:
    std::string_view rest_;
    bool is_short_ = false;
};

std::string name_in(std::string_view body) {
    Cursor hello(body);
    hello.take(2 + 32);  // Version and random.
    hello.vector(1);     // Session.
    hello.vector(2);     // Ciphers.
    hello.vector(1);     // Compression.
    for (Cursor extensions(hello.vector(2)); !extensions.at_end();) {
        const std::size_t type = extensions.number(2);
        Cursor names(Cursor(extensions.vector(2)).vector(2));
        if (type == server_name_extension && names.number(1) == 0) return to_lower(names.vector(2));
    }
    return {};
}

}  // namespace

std::optional<std::string> read_server_name(std::string_view bytes) {
    std::string message;
    for (Cursor records(bytes.substr(0, largest_hello)); !records.at_end();) {
        if (records.number(1) != handshake_record) return "";
        records.take(2);
        message += records.vector(2);

        Cursor handshake(message);
        if (!message.empty() && handshake.number(1) != client_hello) return "";
        const std::string_view body = handshake.vector(3);
        if (!handshake.is_short()) return name_in(body);
    }
    return bytes.size() >= largest_hello ? std::optional<std::string>("") : std::nullopt;
}

}  // namespace evenkeel::tls
