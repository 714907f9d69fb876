#include <fmt/format.h>
#include <libpq-fe.h>
#include <openssl/x509.h>

#include <cstdlib>
#include <filesystem>

#include "evenkeel/base/text.h"
#include "sql_probe.h"

namespace evenkeel::probe {
namespace {

struct Libpq {
    const SharedLibrary& library;
    decltype(::PQconnectStartParams)* connect_start =
        library.function<decltype(::PQconnectStartParams)>("PQconnectStartParams");
    decltype(::PQconnectPoll)* connect_poll = library.function<decltype(::PQconnectPoll)>("PQconnectPoll");
    decltype(::PQfinish)* finish = library.function<decltype(::PQfinish)>("PQfinish");
    decltype(::PQstatus)* status = library.function<decltype(::PQstatus)>("PQstatus");
    decltype(::PQsocket)* socket = library.function<decltype(::PQsocket)>("PQsocket");
    decltype(::PQerrorMessage)* error_message =
        library.function<decltype(::PQerrorMessage)>("PQerrorMessage");
    decltype(::PQconnectionNeedsPassword)* needs_password =
        library.function<decltype(::PQconnectionNeedsPassword)>("PQconnectionNeedsPassword");
    decltype(::PQsetErrorVerbosity)* set_verbosity =
        library.function<decltype(::PQsetErrorVerbosity)>("PQsetErrorVerbosity");
    decltype(::PQsetNoticeProcessor)* set_notice_processor =
        library.function<decltype(::PQsetNoticeProcessor)>("PQsetNoticeProcessor");
    decltype(::PQsetnonblocking)* set_nonblocking =
        library.function<decltype(::PQsetnonblocking)>("PQsetnonblocking");
    decltype(::PQsendQuery)* send_query = library.function<decltype(::PQsendQuery)>("PQsendQuery");
    decltype(::PQsetSingleRowMode)* set_single_row_mode =
        library.function<decltype(::PQsetSingleRowMode)>("PQsetSingleRowMode");
    decltype(::PQflush)* flush = library.function<decltype(::PQflush)>("PQflush");
    decltype(::PQconsumeInput)* consume_input =
        library.function<decltype(::PQconsumeInput)>("PQconsumeInput");
    decltype(::PQisBusy)* is_busy = library.function<decltype(::PQisBusy)>("PQisBusy");
    decltype(::PQgetResult)* get_result = library.function<decltype(::PQgetResult)>("PQgetResult");
    decltype(::PQresultStatus)* result_status =
        library.function<decltype(::PQresultStatus)>("PQresultStatus");
    decltype(::PQresultErrorField)* error_field =
        library.function<decltype(::PQresultErrorField)>("PQresultErrorField");
    decltype(::PQnfields)* column_count = library.function<decltype(::PQnfields)>("PQnfields");
    decltype(::PQfname)* column_name = library.function<decltype(::PQfname)>("PQfname");
    decltype(::PQgetisnull)* is_null = library.function<decltype(::PQgetisnull)>("PQgetisnull");
    decltype(::PQgetvalue)* value = library.function<decltype(::PQgetvalue)>("PQgetvalue");
    decltype(::PQclear)* clear = library.function<decltype(::PQclear)>("PQclear");
};

/// Any user may run this. A read-only setting for the probe's own user says nothing of the server.
constexpr std::string_view role_query = R"(SELECT pg_is_in_recovery() AS is_replica,
  (SELECT setting = 'on' AND source NOT IN ('user', 'database user', 'client') FROM pg_settings
     WHERE name = 'default_transaction_read_only') AS is_read_only,
  extract(epoch FROM pg_postmaster_start_time()) || ':' || current_setting('port') AS identity)";

/// The age of the latest transaction is a lag only while there may be later ones, since the primary may be
/// idle.
constexpr std::string_view lag_columns = R"(,
  pg_last_wal_receive_lsn() <= pg_last_wal_replay_lsn() AS has_replayed_all,
  EXISTS (SELECT FROM pg_stat_wal_receiver WHERE coalesce(status, 'streaming') = 'streaming') AS is_streaming,
  (1000 * extract(epoch FROM clock_timestamp() -
     coalesce(pg_last_xact_replay_timestamp(), pg_postmaster_start_time())))::bigint AS age_ms)";

using Parameters = std::map<std::string, std::string>;

void add_tls(Parameters& parameters, const Target& target) {
    // Otherwise a file in the user's home would turn verification on.
    parameters["sslrootcert"] = "/dev/null/none";
    if (!target.tls) {
        parameters["sslmode"] = target.check->tls == false ? "disable" : "prefer";
        return;
    }
    if (target.tls_files.cert) parameters["sslcert"] = target.tls_files.cert->path;
    if (target.tls_files.key) parameters["sslkey"] = target.tls_files.key->path;
    if (target.address.family() != AF_UNIX) parameters["host"] = target.tls->server_name;
    parameters["sslmode"] = "require";
    if (!target.tls->verify) return;
    parameters["sslmode"] = target.tls->checks_name ? "verify-full" : "verify-ca";
    const char* chosen =
        std::getenv(X509_get_default_cert_file_env());  // NOLINT(concurrency-mt-unsafe): nothing sets it.
    const char* of_system = chosen != nullptr ? chosen : X509_get_default_cert_file();
    parameters["sslrootcert"] = target.tls_files.ca ? target.tls_files.ca->path : of_system;
}

Result<Parameters> parameters_for(const Target& target) {
    const config::HealthCheck& check = *target.check;
    // A name to resolve or a Kerberos server to ask would block.
    Parameters parameters{{"user", check.user.value_or("")},
                          {"password", check.password.value_or("")},
                          {"dbname", check.database.value_or("postgres")},
                          {"application_name", "evenkeel-probe"},
                          {"client_encoding", "UTF8"},
                          {"gssencmode", "disable"},
                          {"target_session_attrs", "any"}};
    if (target.address.family() == AF_UNIX) {
        constexpr std::string_view prefix = ".s.PGSQL.";
        const std::filesystem::path path = target.address.path();
        if (!path.filename().string().starts_with(prefix))
            return Error{"the socket's name must be like .s.PGSQL.5432"};
        parameters["host"] = path.parent_path();
        parameters["port"] = path.filename().string().substr(prefix.size());
    } else {
        parameters["host"] = parameters["hostaddr"] = target.address.ip().to_string();
        parameters["port"] = std::to_string(target.address.port());
    }
    add_tls(parameters, target);
    return parameters;
}

class PostgresClient final : public SqlClient {
public:
    PostgresClient(SqlProbe& probe, const SharedLibrary& library)
        : probe_(probe), check_(*probe.target().check), pq_{library} {}
    ~PostgresClient() override { pq_.finish(connection_); }

    Result<std::monostate, Outcome> log_in() override {
        const Result<Parameters> parameters = parameters_for(probe_.target());
        if (!parameters) return failure(parameters.error().message);
        std::vector<const char*> keys;
        std::vector<const char*> values;
        for (const auto& [key, value] : *parameters) {
            keys.push_back(key.c_str());
            values.push_back(value.c_str());
        }
        keys.push_back(nullptr);
        connection_ = pq_.connect_start(keys.data(), values.data(), 0);
        if (connection_ == nullptr) return Outcome::of({ENOMEM});
        pq_.set_verbosity(connection_, PQERRORS_VERBOSE);  // The only way to get a login's SQLSTATE.
        pq_.set_notice_processor(connection_, [](void*, const char*) {}, nullptr);

        for (auto next = PGRES_POLLING_WRITING; next != PGRES_POLLING_OK;
             next = pq_.connect_poll(connection_)) {
            const ConnStatusType status = pq_.status(connection_);
            if (next == PGRES_POLLING_FAILED || status == CONNECTION_BAD) return describe_failure();
            const bool is_ready =
                status == CONNECTION_STARTED
                    ? probe_.wait_for_connection(pq_.socket(connection_))
                    : wait(next == PGRES_POLLING_READING ? event::Interest::read : event::Interest::write);
            if (!is_ready) return describe_failure();
        }
        if (pq_.set_nonblocking(connection_, 1) != 0) return describe_failure();
        return {};
    }

    Result<ServerState, Outcome> read_state() override {
        const Result<SqlRows, Outcome> rows =
            query(fmt::format("{}{}", role_query, check_.max_lag ? lag_columns : ""));
        if (!rows) return rows.error();
        if (rows->empty() || rows->front()["is_replica"].empty()) return failure("it did not say its role");
        const SqlRow& row = rows->front();
        if (row["is_replica"] != "t") {
            const bool is_writable = row["is_read_only"] != "t";
            return ServerState{.is_primary = is_writable,
                               .description = is_writable
                                                  ? "is a primary"
                                                  : "is read-only (default_transaction_read_only is on)",
                               .identity = printable_line(row["identity"], 64)};
        }
        ServerState server{.is_replica = true, .description = "is a replica"};
        const bool is_streaming = row["is_streaming"] == "t";
        if (!check_.max_lag || (is_streaming && row["has_replayed_all"] == "t")) return server;
        server.lag = 1ms * std::clamp<std::int64_t>(parse_integer<std::int64_t>(row["age_ms"]).value_or(0), 0,
                                                    1LL << 40);
        if (!is_streaming && server.lag > check_.max_lag)
            server.problem =
                fmt::format("is not streaming from a primary, and may be {} s behind", *server.lag / 1s);
        return server;
    }

    Result<SqlRows, Outcome> run_operators_query(const std::string& sql) override {
        // A little later than the probe itself gives up, which then has the better words for it.
        return query(fmt::format("SET LOCAL statement_timeout = {}; {}",
                                 std::min<std::int64_t>(check_.timeout / 1ms + 100, INT32_MAX), sql));
    }

private:
    bool wait(event::Interest interest) { return probe_.wait(pq_.socket(connection_), interest); }

    Result<SqlRows, Outcome> query(const std::string& sql) {
        if (pq_.send_query(connection_, sql.c_str()) == 0) return describe_failure();
        pq_.set_single_row_mode(connection_);
        while (const int unsent = pq_.flush(connection_)) {
            if (unsent < 0 || !wait(event::Interest::read_write) || pq_.consume_input(connection_) == 0)
                return describe_failure();
        }
        SqlRows rows;
        for (std::size_t count = 0; count <= most_rows_read; ++count) {
            while (pq_.is_busy(connection_) != 0) {
                if (!wait(event::Interest::read) || pq_.consume_input(connection_) == 0)
                    return describe_failure();
            }
            const std::unique_ptr<PGresult, decltype(pq_.clear)> result(pq_.get_result(connection_),
                                                                        pq_.clear);
            if (!result) return rows;
            const ExecStatusType status = pq_.result_status(result.get());
            if (status == PGRES_SINGLE_TUPLE) {
                if (rows.empty()) rows.push_back(row_in(*result));
            } else if (status != PGRES_TUPLES_OK && status != PGRES_COMMAND_OK) {
                const char* message = pq_.error_field(result.get(), PG_DIAG_MESSAGE_PRIMARY);
                return message != nullptr ? failure(quote_server(message, check_)) : describe_failure();
            }
        }
        return failure("it gives too many rows");
    }

    SqlRow row_in(const PGresult& result) const {
        SqlRow row;
        for (int column = 0; column < pq_.column_count(&result); ++column) {
            if (pq_.is_null(&result, 0, column) != 0) continue;
            row.by_column[pq_.column_name(&result, column)] = pq_.value(&result, 0, column);
            if (column == 0) row.first = pq_.value(&result, 0, column);
        }
        return row;
    }

    /// libpq writes: connection to server at "HOST", port N failed: FATAL:  SQLSTATE: MESSAGE
    Outcome describe_failure() const {
        std::string_view message = pq_.error_message(connection_);
        const auto has = [&](std::string_view part) { return message.find(part) != std::string_view::npos; };
        if (has(" 28P01: ")) return failure("password refused");
        if (pq_.needs_password(connection_) != 0) return failure("it wants a password");
        const bool may_be_restarting = has(" 57P0") || (has("on socket") && !has(":  "));
        message = message.substr(0, message.find('\n'));
        if (constexpr std::string_view opening = " failed: ";
            message.starts_with("connection to server") && has(opening))
            message.remove_prefix(message.find(opening) + opening.size());
        if (constexpr std::string_view code = ":  00000: "; has(":  "))
            message.remove_prefix(std::min(message.find(":  ") + code.size(), message.size()));
        return {.result = Outcome::Result::failed,
                .cause = message.empty() ? "an unexpected answer" : quote_server(message, check_),
                .may_be_restarting = may_be_restarting};
    }

    SqlProbe& probe_;
    const config::HealthCheck& check_;
    const Libpq pq_;
    PGconn* connection_ = nullptr;
};

}  // namespace

std::unique_ptr<SqlClient> make_postgres_client(SqlProbe& probe, const SharedLibrary& library) {
    return std::make_unique<PostgresClient>(probe, library);
}

}  // namespace evenkeel::probe
