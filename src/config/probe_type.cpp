#include "evenkeel/config/probe_type.h"

#include <fmt/format.h>

#include "optional_libraries.h"

namespace evenkeel::config {

Result<SharedLibrary> load_library_of(ProbeType type) {
    constexpr bool has_postgres = EVENKEEL_POSTGRES != 0;
    constexpr bool has_mysql = EVENKEEL_MYSQL != 0;
    const ProbeTypeInfo& info = info_of(type);
    if ((type == ProbeType::postgres && !has_postgres) || (type == ProbeType::mysql && !has_mysql)) {
        return Error{
            fmt::format(R"(type = "{0}" was left out of this build; build with -D{0}=enabled)", info.name)};
    }
    Result<SharedLibrary> library = SharedLibrary::load(std::string(info.library));
    if (library) return library;
    return Error{fmt::format(R"(type = "{}" needs {}; install it ({}))", info.name, info.library,
                             library.error().message)};
}

}  // namespace evenkeel::config
