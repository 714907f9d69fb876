#include "evenkeel/base/shared_library.h"

#include <dlfcn.h>

#include <stdexcept>

namespace evenkeel {

Result<SharedLibrary> SharedLibrary::load(const std::string& name) {
    void* handle = ::dlopen(name.c_str(), RTLD_NOW | RTLD_LOCAL);
    if (handle == nullptr) return Error{::dlerror()};  // NOLINT(concurrency-mt-unsafe): it is thread-local.
    return SharedLibrary(handle);
}

void* SharedLibrary::find(const char* name) const {
    void* symbol = ::dlsym(handle_, name);
    if (symbol == nullptr) throw std::runtime_error(std::string("the installed library lacks ") + name);
    return symbol;
}

}  // namespace evenkeel
