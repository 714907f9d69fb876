#include "evenkeel/auth/password.h"

#include <crypt.h>
#include <openssl/crypto.h>
#include <openssl/evp.h>

#include <array>
#include <memory>

#include "digest.h"
#include "evenkeel/base/base64.h"
#include "evenkeel/base/text.h"

namespace evenkeel::auth {
namespace {

constexpr std::string_view apr1_prefix = "$apr1$";

/// The default of `htpasswd`. It is MD5 crypt with another prefix, which goes into the hash, so libxcrypt
/// cannot compute it.
std::string apr1(const std::string& password, const std::string& salt) {
    const auto md5 = [](const std::string& bytes) { return digest_of(bytes, EVP_md5()); };
    std::string sum = md5(password + salt + password);
    if (sum.empty()) return {};
    std::string seed = password + std::string(apr1_prefix) + salt;
    for (std::size_t i = 0; i < password.size(); ++i) seed += sum[i % sum.size()];
    for (std::size_t bits = password.size(); bits != 0; bits >>= 1)
        seed += (bits & 1) != 0 ? '\0' : password[0];
    sum = md5(seed);
    for (int round = 0; round < 1000; ++round) {
        const bool is_odd = round % 2 != 0;
        sum = md5((is_odd ? password : sum) + (round % 3 != 0 ? salt : "") +
                  (round % 7 != 0 ? password : "") + (is_odd ? sum : password));
    }

    // Six bits at a time, lowest first, from the bytes in this order.
    constexpr std::string_view digits = "./0123456789ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz";
    constexpr std::array<std::size_t, 16> order{12, 6, 0, 13, 7, 1, 14, 8, 2, 15, 9, 3, 5, 10, 4, 11};
    std::string hash = std::string(apr1_prefix) + salt + "$";
    unsigned pending = 0;
    int count = 0;
    for (const std::size_t index : order) {
        pending |= static_cast<unsigned>(static_cast<unsigned char>(sum.at(index))) << count;
        for (count += 8; count >= 6; count -= 6, pending >>= 6) hash += digits[pending & 63];
    }
    return hash + digits[pending];
}

std::string hash_like(const std::string& hash, const std::string& password) {
    if (hash.starts_with("{SHA}")) return "{SHA}" + to_base64(digest_of(password, EVP_sha1()));
    if (hash.starts_with(apr1_prefix))
        return apr1(password, hash.substr(apr1_prefix.size(), hash.rfind('$') - apr1_prefix.size()));
    const auto scratch = std::make_unique<crypt_data>();
    const char* made = crypt_rn(password.c_str(), hash.c_str(), scratch.get(), sizeof *scratch);
    return made != nullptr ? made : "";
}

}  // namespace

std::optional<Credentials> parse_basic(std::string_view authorization) {
    constexpr std::string_view scheme = "Basic ";
    constexpr std::size_t longest = 2048;
    if (!starts_with_ignoring_case(authorization, scheme) || authorization.size() > longest)
        return std::nullopt;
    const std::string text = from_base64(trim(authorization.substr(scheme.size()))).value_or("");
    const std::size_t colon = text.find(':');
    // To crypt, a NUL would end the password.
    if (colon == std::string::npos || text.find('\0') != std::string::npos ||
        text.size() - colon - 1 > Credentials::longest_password)
        return std::nullopt;
    return Credentials{text.substr(0, colon), text.substr(colon + 1)};
}

bool is_password(const std::string& password, const std::string& hash) {
    const std::string made = hash_like(hash, password);
    return made.size() == hash.size() && CRYPTO_memcmp(made.data(), hash.data(), hash.size()) == 0;
}

}  // namespace evenkeel::auth
