#pragma once

#include <optional>
#include <string>

#include "evenkeel/tls/client.h"

namespace evenkeel::config {

/// A file's contents are read with the config, so a reload sees a renewed certificate as a change.
struct File {
    static constexpr std::size_t largest_mib = 4;

    /// Tidies PEM, however it was saved or pasted. Anything else stays as it is, to be told apart later.
    static File from_bytes(const std::string& path, const std::string& bytes);

    std::string path;
    std::string contents;

    bool operator==(const File&) const = default;
};

struct CredentialFiles {
    std::optional<File> ca;
    std::optional<File> cert;
    std::optional<File> key;

    tls::Credentials contents() const {
        const auto of = [](const std::optional<File>& file) {
            return file ? std::optional(file->contents) : std::nullopt;
        };
        return {of(ca), of(cert), of(key)};
    }
};

}  // namespace evenkeel::config
