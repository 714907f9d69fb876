#include "evenkeel/config/file.h"

#include "decode.h"
#include "evenkeel/base/text.h"

namespace evenkeel::config {

File File::from_bytes(const std::string& path, const std::string& bytes) {
    const std::string decoded = to_utf8(bytes);
    if (decoded.find("-----BEGIN") == std::string::npos) return {path, bytes};
    File file{path, {}};
    for (const std::string_view line : split(decoded, '\n')) file.contents.append(trim(line)).append("\n");
    return file;
}

}  // namespace evenkeel::config
