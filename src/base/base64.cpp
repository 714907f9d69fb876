#include "evenkeel/base/base64.h"

#include <openssl/evp.h>

#include <algorithm>

namespace evenkeel {
namespace {

std::string convert(int (*codec)(unsigned char*, const unsigned char*, int), std::string_view input) {
    std::string output(4 * (input.size() / 3 + 1) + 1, '\0');
    const int size =
        codec(reinterpret_cast<unsigned char*>(output.data()),
              reinterpret_cast<const unsigned char*>(input.data()), static_cast<int>(input.size()));
    output.resize(size < 0 ? 0 : size);
    return output;
}

}  // namespace

std::string to_base64(std::string_view bytes) {
    return convert(EVP_EncodeBlock, bytes);
}

std::optional<std::string> from_base64(std::string_view text) {
    constexpr std::string_view digits = "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789+/";
    text = text.substr(0, text.find_last_not_of('=') + 1);
    if (text.size() % 4 == 1 || text.find_first_not_of(digits) != std::string_view::npos) return std::nullopt;
    std::string bytes = convert(EVP_DecodeBlock, std::string(text).append((4 - text.size() % 4) % 4, '='));
    bytes.resize(text.size() * 3 / 4);  // OpenSSL decodes the padding as zeros.
    return bytes;
}

std::string to_base64url(std::string_view bytes) {
    std::string text = to_base64(bytes);
    std::erase(text, '=');
    std::ranges::replace(text, '+', '-');
    std::ranges::replace(text, '/', '_');
    return text;
}

bool is_base64url(std::string_view text) {
    constexpr std::string_view digits = "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789-_";
    return !text.empty() && text.find_first_not_of(digits) == std::string_view::npos;
}

}  // namespace evenkeel
