#include "storage.h"

#include <fcntl.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <unistd.h>

#include <cerrno>
#include <filesystem>

#include "evenkeel/base/log.h"

namespace evenkeel::acme {
namespace {

namespace fs = std::filesystem;

constexpr std::string_view account_key = "account.key";
constexpr std::string_view certificates = "certificates";
constexpr std::string_view lock_file = "lock";

void sync_parent_of(const std::string& path) {
    const Fd folder(::open(fs::path(path).parent_path().c_str(), O_RDONLY | O_DIRECTORY | O_CLOEXEC));
    if (folder) ::fsync(folder.get());  // Not every file system can.
}

Result<> make_folder(const std::string& path) {
    if (::mkdir(path.c_str(), S_IRWXU) == 0) {
        sync_parent_of(path);
    } else if (errno != EEXIST) {
        return errno_error("cannot make " + path);
    }
    return {};
}

/// A folder with other things in it may need its mode.
void make_private(const std::string& storage) {
    struct stat status{};
    if (::stat(storage.c_str(), &status) != 0 || (status.st_mode & (S_IRWXG | S_IRWXO)) == 0) return;
    std::error_code error;
    bool is_ours = (status.st_mode & S_ISVTX) == 0;
    for (fs::directory_iterator each(storage, error); is_ours && each != end(each); each.increment(error)) {
        const std::string name = each->path().filename();
        is_ours = name == account_key || name == certificates || name == lock_file;
    }
    static log::Throttle throttle;
    if ((!is_ours || ::chmod(storage.c_str(), S_IRWXU) != 0) && throttle.allows(Clock::now()))
        log::warn("[acme] {} is open to other users; give it mode 0700", storage);
}

Result<Fd> lock(const std::string& folder, int operation) {
    const std::string path = fs::path(folder) / lock_file;
    Fd file(::open(path.c_str(), O_RDWR | O_CREAT | O_NOFOLLOW | O_CLOEXEC, S_IRUSR | S_IWUSR));
    if (file && ::flock(file.get(), operation) == 0) return file;
    if (file && errno == EWOULDBLOCK) return Fd();
    return errno_error("cannot lock " + path);
}

Result<> make_key_unless_there(const std::string& storage, const std::string& path) {
    const auto is_missing = [&] { return ::access(path.c_str(), F_OK) != 0 && errno == ENOENT; };
    if (!is_missing()) return {};
    const Result<Fd> locked = lock(storage, LOCK_EX);
    if (!locked) return locked.error();
    return is_missing() ? replace_file(path, Key::generate().pem()) : Result<>();
}

}  // namespace

Result<Key> open_account_key(const std::string& storage) {
    const std::string path = fs::path(storage) / account_key;
    if (const Result<> made = make_folder(storage); !made) return made.error();
    make_private(storage);
    if (const Result<> made = make_key_unless_there(storage, path); !made) return made.error();
    const Result<std::string> pem = read_regular_file(path, largest_stored_file_mib);
    if (!pem) return pem.error();
    Result<Key> key = Key::parse(*pem);
    if (!key)
        return Error{path + " " + key.error().message + "; restore it, or remove it to start a new account"};
    return key;
}

std::string folder_of(const std::string& storage, const std::string& name) {
    return fs::path(storage) / certificates / name;
}

Result<Fd> try_lock(const std::string& folder) {
    for (const std::string& path : {fs::path(folder).parent_path().string(), folder}) {
        if (const Result<> made = make_folder(path); !made) return made.error();
    }
    return lock(folder, LOCK_EX | LOCK_NB);
}

Result<> replace_file(const std::string& path, std::string_view contents) {
    const std::string draft = path + ".new";
    ::unlink(draft.c_str());
    const Fd file(::open(draft.c_str(), O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, S_IRUSR | S_IWUSR));
    if (!file || !write_all(file.get(), contents) || ::fsync(file.get()) != 0 ||
        ::rename(draft.c_str(), path.c_str()) != 0) {
        Error error = errno_error("cannot write " + path);
        ::unlink(draft.c_str());
        return error;
    }
    sync_parent_of(path);
    return {};
}

}  // namespace evenkeel::acme
