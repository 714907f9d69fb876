#pragma once

#include <array>
#include <memory>
#include <optional>
#include <string>
#include <string_view>

#include "evenkeel/base/result.h"

namespace re2 {
class RE2;
}

namespace evenkeel {

/// A regular expression that matches anywhere in a text, in linear time. Threads may share it.
class Pattern {
public:
    /// The whole match, and then the first nine groups. One that took no part has no data.
    using Captures = std::array<std::string_view, 10>;

    static Result<Pattern> compile(std::string text);

    /// These two need a compiled pattern.
    bool matches(std::string_view text) const;
    std::optional<Captures> capture(std::string_view text) const;

    const std::string& text() const { return text_; }
    std::size_t groups() const;

    bool operator==(const Pattern& other) const { return text_ == other.text_; }

private:
    std::string text_;
    std::shared_ptr<const re2::RE2> compiled_;
};

}  // namespace evenkeel
