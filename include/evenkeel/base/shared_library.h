#pragma once

#include <string>

#include "evenkeel/base/result.h"

namespace evenkeel {

/// A library that is loaded on first use, so that it costs nothing to those who never need it. It stays
/// loaded.
class SharedLibrary {
public:
    static Result<SharedLibrary> load(const std::string& name);

    /// Throws std::runtime_error if the library lacks it.
    template <typename Function>
    Function* function(const char* name) const {
        return reinterpret_cast<Function*>(find(name));
    }

private:
    explicit SharedLibrary(void* handle) : handle_(handle) {}

    void* find(const char* name) const;

    void* handle_;
};

}  // namespace evenkeel
