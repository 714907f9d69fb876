#include "feed.h"

#include <fmt/format.h>

#include "evenkeel/config/target_list.h"

namespace evenkeel::discovery {

const Reading& ListParser::parse(std::string_view bytes) {
    const std::size_t digest = std::hash<std::string_view>()(bytes);
    if (std::exchange(digest_, digest) == digest) return reading_;
    auto parsed = config::parse_target_list(bytes, origin_, path_);
    if (!parsed) {
        const auto& [problem, is_too_long] = parsed.error();
        reading_ = Failure{is_too_long ? Failure::Kind::too_large : Failure::Kind::malformed, problem};
    } else if (!reading_ || !*reading_ ||
               **reading_ != *parsed) {  // Labels that we ignore may keep changing.
        reading_ = List(std::make_shared<std::vector<config::Backend>>(std::move(*parsed)));
    }
    return reading_;
}

Failure too_large() {
    return {Failure::Kind::too_large,
            fmt::format("it is larger than the limit of {} MiB", config::largest_target_list_mib)};
}

}  // namespace evenkeel::discovery
