#include <errmsg.h>
#include <fcntl.h>
#include <fmt/format.h>
#include <mysql.h>
#include <mysqld_error.h>
#include <openssl/x509.h>

#include <algorithm>
#include <array>

#include "evenkeel/base/text.h"
#include "sql_probe.h"

namespace evenkeel::probe {
namespace {

struct Connector {
    const SharedLibrary& library;
    decltype(::mysql_init)* init = library.function<decltype(::mysql_init)>("mysql_init");
    decltype(::mysql_options)* set_option = library.function<decltype(::mysql_options)>("mysql_options");
    decltype(::mysql_real_connect)* connect =
        library.function<decltype(::mysql_real_connect)>("mysql_real_connect");
    decltype(::mysql_close)* close = library.function<decltype(::mysql_close)>("mysql_close");
    decltype(::mysql_errno)* error_number = library.function<decltype(::mysql_errno)>("mysql_errno");
    decltype(::mysql_error)* error_message = library.function<decltype(::mysql_error)>("mysql_error");
    decltype(::mysql_get_ssl_cipher)* cipher =
        library.function<decltype(::mysql_get_ssl_cipher)>("mysql_get_ssl_cipher");
    decltype(::mysql_real_query)* query = library.function<decltype(::mysql_real_query)>("mysql_real_query");
    decltype(::mysql_use_result)* use_result =
        library.function<decltype(::mysql_use_result)>("mysql_use_result");
    decltype(::mysql_fetch_row)* fetch_row = library.function<decltype(::mysql_fetch_row)>("mysql_fetch_row");
    decltype(::mysql_fetch_lengths)* lengths =
        library.function<decltype(::mysql_fetch_lengths)>("mysql_fetch_lengths");
    decltype(::mysql_num_fields)* column_count =
        library.function<decltype(::mysql_num_fields)>("mysql_num_fields");
    decltype(::mysql_fetch_fields)* columns =
        library.function<decltype(::mysql_fetch_fields)>("mysql_fetch_fields");
    decltype(::mysql_free_result)* free_result =
        library.function<decltype(::mysql_free_result)>("mysql_free_result");
    decltype(::mysql_get_socket)* socket = library.function<decltype(::mysql_get_socket)>("mysql_get_socket");
};

/// A server leaves out the names that it lacks, so one query suits MySQL, MariaDB and their kin.
const char* const variables_query =
    "SHOW GLOBAL VARIABLES WHERE Variable_name IN ('read_only', 'innodb_read_only', 'version', 'hostname', "
    "'port', "
    "'server_id', 'server_uuid', 'datadir', 'wsrep_on', 'wsrep_provider', 'wsrep_reject_queries')";
const char* const galera_query =
    "SHOW GLOBAL STATUS WHERE Variable_name IN ('wsrep_cluster_status', 'wsrep_local_state_comment', "
    "'wsrep_ready')";

bool is_on(const std::string& value) {
    return !value.empty() && value != "OFF" && value != "0";
}

/// The library clears O_NONBLOCK once it has connected, and TLS would then block in a read. With these
/// timeouts that read gives up at the kernel's next tick, and the library calls us to wait instead.
void keep_from_blocking(int fd) {
    const timeval least{0, 1};
    for (const int option : {SO_RCVTIMEO, SO_SNDTIMEO})
        ::setsockopt(fd, SOL_SOCKET, option, &least, sizeof least);
    ::fcntl(fd, F_SETFL, O_NONBLOCK);
}

class MysqlClient final : public SqlClient {
public:
    MysqlClient(SqlProbe& probe, const SharedLibrary& library)
        : probe_(probe), check_(*probe.target().check), api_{library}, connection_(api_.init(nullptr)) {
        if (connection_ == nullptr) throw std::bad_alloc();
    }
    ~MysqlClient() override {
        active = this;
        api_.close(connection_);
    }

    Result<std::monostate, Outcome> log_in() override {
        const Target& target = probe_.target();
        const bool is_unix = target.address.family() == AF_UNIX;
        set_options(is_unix);
        const std::string path = is_unix ? target.address.path() : "";
        set_host(is_unix ? "localhost" : target.address.ip().to_string());
        is_connecting_ = !is_unix;
        active = this;
        if (api_.connect(connection_, host_.data(), check_.user.value_or("").c_str(),
                         check_.password.value_or("").c_str(),
                         check_.database ? check_.database->c_str() : nullptr,
                         is_unix ? 0 : target.address.port(), is_unix ? path.c_str() : nullptr, 0) == nullptr)
            return describe_failure();
        keep_from_blocking(
            api_.socket(connection_));  // The library resets the timeouts once it is logged in.
        if (target.tls && !is_unix && api_.cipher(connection_) == nullptr)
            return failure("it does not offer TLS");
        return {};
    }

    Result<ServerState, Outcome> read_state() override {
        const Result<SqlRow, Outcome> variables = show(variables_query);
        if (!variables) return variables.error();
        const SqlRow& of = *variables;
        version_ = of["version"];
        const bool is_read_only = is_on(of["read_only"]) || is_on(of["innodb_read_only"]);
        ServerState server{
            .is_primary = !is_read_only,
            .is_replica = is_read_only,
            .description = is_read_only ? "is a replica (it is read-only)" : "is a primary (it is writable)"};
        if (of["wsrep_on"] != "OFF" && !of["wsrep_provider"].empty() && of["wsrep_provider"] != "none")
            return with_galera(server, of["wsrep_reject_queries"]);
        server.identity = printable_line(fmt::format("{}:{} {} {} {}", of["hostname"], of["port"],
                                                     of["server_id"], of["server_uuid"], of["datadir"]),
                                         512);
        const bool may_be_writable_replica = check_.role == config::Role::replica && !is_read_only;
        return check_.max_lag || may_be_writable_replica ? with_replication(server) : server;
    }

    Result<SqlRows, Outcome> run_operators_query(const std::string& sql) override {
        // A little later than the probe itself gives up, which then has the better words for it.
        const Duration limit = check_.timeout + 100ms;
        std::ignore = query(is_mariadb() ? fmt::format("SET max_statement_time = {:.3f}", to_seconds(limit))
                                         : fmt::format("SET max_execution_time = {}", limit / 1ms));
        return query(sql);
    }

private:
    void set_options(bool is_unix) {
        const auto set = [&](mysql_option option, auto value) {
            api_.set_option(connection_, option, &value);
        };
        const auto set_file = [&](mysql_option option, const std::optional<config::File>& file) {
            if (file) api_.set_option(connection_, option, file->path.c_str());
        };
        api_.set_option(connection_, MARIADB_OPT_IO_WAIT, reinterpret_cast<const void*>(&wait));
        api_.set_option(connection_, MYSQL_SET_CHARSET_NAME, "utf8mb4");
        set(MYSQL_OPT_PROTOCOL, static_cast<unsigned>(is_unix ? MYSQL_PROTOCOL_SOCKET : MYSQL_PROTOCOL_TCP));
        set(MYSQL_OPT_LOCAL_INFILE, 0U);  // Or a server could ask for any of our files.
        const std::optional<tls::Target> tls = is_unix ? std::nullopt : probe_.target().tls;
        set(MYSQL_OPT_SSL_ENFORCE, static_cast<my_bool>(tls.has_value()));
        set(MYSQL_OPT_SSL_VERIFY_SERVER_CERT, static_cast<my_bool>(tls && tls->verify && tls->checks_name));
        if (!tls) return;
        const config::CredentialFiles& files = probe_.target().tls_files;
        set_file(MYSQL_OPT_SSL_CERT, files.cert);
        set_file(MYSQL_OPT_SSL_KEY, files.key);
        if (!tls->verify) return;
        set_file(MYSQL_OPT_SSL_CA, files.ca);
        if (!files.ca) api_.set_option(connection_, MYSQL_OPT_SSL_CAPATH, X509_get_default_cert_dir());
    }

    void set_host(std::string_view host) { host_.at(host.copy(host_.data(), host_.size() - 1)) = '\0'; }

    /// In place of the library's poll.
    static int wait(my_socket fd, my_bool is_reading, int /*timeout*/) {
        MysqlClient& self = *active;
        keep_from_blocking(fd);
        const bool is_connect = std::exchange(self.is_connecting_, false) && is_reading == 0;
        const bool is_ready = is_connect ? self.probe_.wait_for_connection(fd)
                                         : self.probe_.wait(fd, is_reading != 0 ? event::Interest::read
                                                                                : event::Interest::write);
        active = &self;
        // The library has one host, both to resolve and to find in the certificate. It has connected to the
        // address by now, and reads the host again for the name.
        if (const std::optional<tls::Target>& tls = self.probe_.target().tls; is_connect && tls)
            self.set_host(tls->server_name);
        if (!is_ready) errno = ETIMEDOUT;
        return is_ready ? 1 : 0;
    }

    bool is_mariadb() const { return version_.find("MariaDB") != std::string::npos; }

    Result<ServerState, Outcome> with_galera(ServerState server, const std::string& rejected_queries) {
        const Result<SqlRow, Outcome> status = show(galera_query);
        if (!status) return status.error();
        const SqlRow& of = *status;
        if (of["wsrep_cluster_status"] != "Primary") {
            server.problem = "is a Galera node outside the primary component";
        } else if (of["wsrep_local_state_comment"] != "Synced") {
            server.problem = "is a Galera node that is not synced: " +
                             quote_server(of["wsrep_local_state_comment"], check_);
        } else if (of["wsrep_ready"] != "ON" || (!rejected_queries.empty() && rejected_queries != "NONE")) {
            server.problem = "is a Galera node that rejects queries";
        }
        server.description = server.is_primary ? "is a writable Galera node" : "is a read-only Galera node";
        return server;
    }

    Result<ServerState, Outcome> with_replication(ServerState server) {
        // MySQL has changed the word.
        Result<SqlRows, Outcome> sources =
            query(is_mariadb() ? "SHOW ALL SLAVES STATUS" : "SHOW REPLICA STATUS");
        if (!sources && api_.error_number(connection_) == ER_PARSE_ERROR)
            sources = query("SHOW SLAVE STATUS");
        const bool is_denied = !sources && api_.error_number(connection_) == ER_SPECIFIC_ACCESS_DENIED_ERROR;
        if (is_denied && server.is_primary) return server;
        if (!sources) return failure("cannot read its lag: " + sources.error().cause);

        for (const SqlRow& source : *sources) {
            const std::optional<std::uint32_t> seconds = parse_integer<std::uint32_t>(
                source["Seconds_Behind_Master"] + source["Seconds_Behind_Source"]);
            if (seconds) {
                server.lag = std::max<Duration>(server.lag.value_or(0s), 1s * *seconds);
            } else if (check_.max_lag && !server.is_primary) {
                const std::string error = source["Last_SQL_Error"] + source["Last_IO_Error"];
                server.problem =
                    "its replication has stopped" + (error.empty() ? "" : ": " + quote_server(error, check_));
            }
        }
        if (sources->empty() && !server.is_primary)
            server.problem = "is read-only, and replicates from nowhere";
        if (server.lag && server.is_primary) {
            server.is_replica = true;
            server.description = "is a replica (it is writable, and replicates)";
        }
        return server;
    }

    /// The names and values of a SHOW, as one row.
    Result<SqlRow, Outcome> show(const std::string& sql) {
        const Result<SqlRows, Outcome> rows = query(sql);
        if (!rows) return rows.error();
        SqlRow values;
        for (const SqlRow& row : *rows) values.by_column[to_lower(row.first.value_or(""))] = row["Value"];
        return values;
    }

    Result<SqlRows, Outcome> query(const std::string& sql) {
        active = this;
        if (api_.query(connection_, sql.data(), sql.size()) != 0) return describe_failure();
        const std::unique_ptr<MYSQL_RES, decltype(api_.free_result)> result(api_.use_result(connection_),
                                                                            api_.free_result);
        SqlRows rows;
        for (std::size_t count = 0; result; ++count) {
            MYSQL_ROW values = api_.fetch_row(result.get());
            if (values == nullptr) break;
            if (count < most_rows_kept) rows.push_back(row_of(*result, values));
            if (count < most_rows_read) continue;
            ::shutdown(api_.socket(connection_), SHUT_RDWR);  // Or freeing the result would read the rest.
            return failure("it gives too many rows");
        }
        if (api_.error_number(connection_) != 0) return describe_failure();
        return rows;
    }

    SqlRow row_of(MYSQL_RES& result, MYSQL_ROW values) const {
        SqlRow row;
        for (unsigned column = 0; column < api_.column_count(&result); ++column) {
            if (values[column] == nullptr) continue;
            const std::string value(values[column], api_.lengths(&result)[column]);
            row.by_column[api_.columns(&result)[column].name] = value;
            if (column == 0) row.first = value;
        }
        return row;
    }

    Outcome describe_failure() const {
        const unsigned number = api_.error_number(connection_);
        const std::string message =
            fmt::format("{} (error {})", quote_server(api_.error_message(connection_), check_), number);
        return {.result = Outcome::Result::failed,
                .cause = number == ER_ACCESS_DENIED_ERROR ? "password refused: " + message : message,
                .may_be_restarting = number == CR_CONNECTION_ERROR || number == ER_SERVER_SHUTDOWN};
    }

    /// The library's callback has no argument for it.
    static inline thread_local MysqlClient* active = nullptr;

    SqlProbe& probe_;
    const config::HealthCheck& check_;
    const Connector api_;
    MYSQL* connection_;
    std::array<char, 256> host_{};
    std::string version_;
    bool is_connecting_ = false;
};

}  // namespace

std::unique_ptr<SqlClient> make_mysql_client(SqlProbe& probe, const SharedLibrary& library) {
    return std::make_unique<MysqlClient>(probe, library);
}

}  // namespace evenkeel::probe
