#include "sql_probe.h"

#include <openssl/err.h>
#include <sys/socket.h>

#include <system_error>

#include "evenkeel/base/text.h"
#include "optional_libraries.h"
#include "search.h"
#include "types.h"

namespace evenkeel::probe {
namespace {

/// The loader has refused a type that this build lacks.
std::unique_ptr<SqlClient> make_client([[maybe_unused]] SqlProbe& probe,
                                       [[maybe_unused]] const SharedLibrary& library) {
#if EVENKEEL_POSTGRES
    if (probe.target().check->type == config::ProbeType::postgres)
        return make_postgres_client(probe, library);
#endif
#if EVENKEEL_MYSQL
    if (probe.target().check->type == config::ProbeType::mysql) return make_mysql_client(probe, library);
#endif
    throw std::runtime_error("this build lacks the client library");
}

std::optional<std::string> find_mismatch(const SqlRows& rows, const config::HealthCheck& check) {
    if (!check.expect && !check.expect_regex) return std::nullopt;
    const std::string wanted = check.expect_regex ? describe_pattern(*check.expect_regex)
                                                  : Search(check.expect.value_or("")).describe_wanted();
    if (rows.empty()) return "expected " + wanted + ", but got no row";
    const std::optional<std::string>& value = rows.front().first;
    if (!value) return "expected " + wanted + ", but got NULL";
    const bool is_same_boolean =
        (value == "t" && check.expect == "true") || (value == "f" && check.expect == "false");
    if (check.expect_regex ? end_of_match(*value, *check.expect_regex).has_value()
                           : value == check.expect || is_same_boolean)
        return std::nullopt;
    return describe_mismatch(wanted, *value);
}

}  // namespace

SqlProbe::SqlProbe(event::Loop& loop, const Target& target, OnOutcome on_outcome)
    : Probe(loop, target, std::move(on_outcome)),
      Watcher(loop),
      target_(target),
      start_timer_(loop, event::Callback::to<&SqlProbe::begin>(this)) {
    start_timer_.expire_in(0s);
}

void SqlProbe::begin() {
    // The libraries would report our own lack of descriptors as the server's fault.
    if (!Fd(::socket(target_.address.family(), SOCK_STREAM | SOCK_CLOEXEC, 0))) {
        fail({errno});
        return;
    }
    try {
        fiber_.emplace([this] {
            Outcome outcome = converse();
            if (!outcome_) outcome_ = std::move(outcome);
        });
    } catch (const std::system_error& error) {
        fail({error.code().value()});
        return;
    }
    resume();
}

void SqlProbe::resume() {
    if (!fiber_) return;
    unwatch();  // The library may close its socket.
    // The libraries share this thread's queue of OpenSSL errors with our own sessions.
    ERR_clear_error();
    fiber_->resume();
    ERR_clear_error();
    if (fiber_->is_suspended()) return;
    fiber_.reset();
    if (outcome_) conclude(*outcome_);
}

void SqlProbe::abandon() {
    is_over_ = true;
    start_timer_.cancel();
    if (!fiber_) return;
    unwatch();
    fiber_->resume();
    ERR_clear_error();
    fiber_.reset();
}

void SqlProbe::on_deadline() {
    const std::string_view awaited = awaited_;
    abandon();
    time_out(awaited);
}

bool SqlProbe::wait(int fd, event::Interest interest) {
    if (is_over_ || !fiber_) return false;
    watch(fd, interest);
    fiber_->yield();
    return !is_over_;
}

bool SqlProbe::wait_for_connection(int fd) {
    const std::string_view next = std::exchange(awaited_, "a connection");
    if (!wait(fd, event::Interest::write)) return false;
    awaited_ = next;
    int error = 0;
    socklen_t size = sizeof error;
    ::getsockopt(fd, SOL_SOCKET, SO_ERROR, &error, &size);
    const std::string header = net::write_proxy_header(target_.proxy_protocol, std::nullopt);
    if (error == 0 && !header.empty() && ::send(fd, header.data(), header.size(), MSG_NOSIGNAL) < 0)
        error = errno;
    if (error == 0) return true;
    outcome_ = Outcome::of({error});
    is_over_ = true;
    return false;
}

Outcome SqlProbe::converse() {
    const Result<SharedLibrary> library = config::load_library_of(check().type);
    if (!library) return failure(library.error().message);
    try {
        return ask(*make_client(*this, *library));
    } catch (const std::exception& error) {
        return failure(error.what());
    }
}

Outcome SqlProbe::ask(SqlClient& client) {
    if (const auto login = client.log_in(); !login) return login.error();
    awaited_ = "its role";
    const Result<ServerState, Outcome> server = client.read_state();
    if (!server) return server.error();
    Outcome outcome = judge(*server, check());
    const std::optional<std::string>& query = check().query;
    if (!outcome.passed() || !query) return outcome;

    awaited_ = "the query";
    const Result<SqlRows, Outcome> rows = client.run_operators_query(*query);
    if (!rows) return failure("the query failed: " + rows.error().cause);
    if (const std::optional<std::string> mismatch = find_mismatch(*rows, check()))
        return failure("the query: " + *mismatch);
    return outcome;
}

std::unique_ptr<Probe> start_sql(event::Loop& loop, const Target& target, Probe::OnOutcome on_outcome) {
    return std::make_unique<SqlProbe>(loop, target, std::move(on_outcome));
}

}  // namespace evenkeel::probe
