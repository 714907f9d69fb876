#include "evenkeel/base/result.h"

#include <cerrno>
#include <system_error>

#include "evenkeel/base/text.h"

namespace evenkeel {

std::string errno_text(int code) {
    std::string text = std::generic_category().message(code);
    text.front() = to_lower(text.front());
    return text;
}

Error errno_error(const std::string& what) {
    const int code = errno;
    return {what + ": " + errno_text(code)};
}

}  // namespace evenkeel
