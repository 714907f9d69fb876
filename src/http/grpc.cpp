#include "evenkeel/http/grpc.h"

#include <fmt/format.h>

#include <algorithm>
#include <array>

#include "evenkeel/base/text.h"

namespace evenkeel::http::grpc {
namespace {

constexpr int permission_denied = 7;
constexpr int resource_exhausted = 8;
constexpr int internal = 13;
constexpr int unauthenticated = 16;

constexpr std::size_t frame_head = 5;

std::string framed(const std::string& message) {
    std::string frame(1, '\0');
    for (int shift = 24; shift >= 0; shift -= 8) frame += static_cast<char>(message.size() >> shift);
    return frame + message;
}

std::optional<std::uint64_t> take_varint(std::string_view& bytes) {
    std::uint64_t value = 0;
    for (int shift = 0; shift < 64 && !bytes.empty(); shift += 7) {
        const auto byte = static_cast<unsigned char>(bytes.front());
        bytes.remove_prefix(1);
        value |= std::uint64_t{byte & 0x7FU} << shift;
        if (byte < 0x80) return value;
    }
    return std::nullopt;
}

/// The size of a protobuf field's value, other than a varint's.
std::optional<std::uint64_t> take_size(std::uint64_t wire_type, std::string_view& bytes) {
    switch (wire_type) {
        case 1: return 8;
        case 2: return take_varint(bytes);
        case 5: return 4;
        default: return std::nullopt;
    }
}

}  // namespace

bool is_content_type(std::string_view value) {
    constexpr std::string_view type = "application/grpc";
    return starts_with_ignoring_case(value, type) &&
           (value.size() == type.size() || value[type.size()] == '+' || value[type.size()] == ';');
}

std::optional<Duration> parse_timeout(std::string_view value) {
    constexpr std::string_view letters = "HMSmun";
    constexpr std::array<Duration, letters.size()> units{1h, 1min, 1s, 1ms, 1us, 1ns};
    constexpr Duration longest = 24h * 365;
    const std::size_t unit = value.empty() ? std::string_view::npos : letters.find(value.back());
    if (unit == std::string_view::npos) return std::nullopt;
    const std::optional<std::uint32_t> count =
        parse_integer<std::uint32_t>(value.substr(0, value.size() - 1));
    if (!count) return std::nullopt;
    return units.at(unit) * std::min<std::int64_t>(*count, longest / units.at(unit));
}

std::optional<int> status_in(std::span<const Field> fields) {
    for (const Field& field : fields) {
        if (field.name == "grpc-status") return parse_integer<int>(field.value);
    }
    return std::nullopt;
}

int status_for(const Reply& reply) {
    switch (reply.status) {
        case 400: return internal;
        case 401: return unauthenticated;
        case 403: return permission_denied;
        case 404: return unimplemented;
        case 408: return deadline_exceeded;
        case 413:
        case 429:
        case 431: return resource_exhausted;
        default: return reply.proxy_error == "http_response_timeout" ? deadline_exceeded : unavailable;
    }
}

std::string message_for(std::string_view text) {
    std::string encoded;
    for (const char c : trim(text))
        encoded += c >= ' ' && c <= '~' && c != '%' ? std::string(1, c)
                                                    : fmt::format("%{:02X}", static_cast<unsigned char>(c));
    return encoded;
}

std::string write_health_request(std::string_view service) {
    if (service.empty()) return framed("");
    std::string message = "\n";  // Field 1, with a length.
    std::size_t size = service.size();
    for (; size >= 0x80; size >>= 7) message += static_cast<char>(size | 0x80);
    return framed(message + static_cast<char>(size) + std::string(service));
}

std::optional<std::uint64_t> read_health_response(std::string_view body) {
    if (body.size() < frame_head || body != framed(std::string(body.substr(frame_head)))) return std::nullopt;
    std::uint64_t status = 0;
    for (std::string_view rest = body.substr(frame_head); !rest.empty();) {
        const std::optional<std::uint64_t> tag = take_varint(rest);
        if (!tag) return std::nullopt;
        const bool is_varint = *tag % 8 == 0;
        const std::optional<std::uint64_t> number = is_varint ? take_varint(rest) : take_size(*tag % 8, rest);
        if (!number || (!is_varint && *number > rest.size())) return std::nullopt;
        if (!is_varint) rest.remove_prefix(*number);
        if (*tag == 8) status = *number;
    }
    return status;
}

}  // namespace evenkeel::http::grpc
