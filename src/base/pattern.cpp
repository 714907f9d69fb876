#include "evenkeel/base/pattern.h"

#include <re2/re2.h>

#include <algorithm>

namespace evenkeel {

Result<Pattern> Pattern::compile(std::string text) {
    // Bytewise, so that neither bad UTF-8 nor an escaped line feed can dodge a dot.
    RE2::Options options(RE2::Latin1);
    options.set_dot_nl(true);
    options.set_log_errors(false);
    Pattern pattern;
    pattern.compiled_ = std::make_shared<RE2>(text, options);
    if (!pattern.compiled_->ok()) return Error{"not a valid RE2 pattern: " + pattern.compiled_->error()};
    pattern.text_ = std::move(text);
    return pattern;
}

bool Pattern::matches(std::string_view text) const {
    return RE2::PartialMatch({text.data(), text.size()}, *compiled_);
}

std::optional<Pattern::Captures> Pattern::capture(std::string_view text) const {
    std::array<re2::StringPiece, std::tuple_size_v<Captures>> found;
    if (!compiled_->Match({text.data(), text.size()}, 0, text.size(), RE2::UNANCHORED, found.data(),
                          static_cast<int>(groups() + 1)))
        return std::nullopt;
    Captures captures;
    std::ranges::transform(found, captures.begin(), [](re2::StringPiece piece) {
        return std::string_view(piece.data(), piece.size());
    });
    return captures;
}

std::size_t Pattern::groups() const {
    const auto count = static_cast<std::size_t>(compiled_ ? compiled_->NumberOfCapturingGroups() : 0);
    return std::min(count, std::tuple_size_v<Captures> - 1);
}

}  // namespace evenkeel
