#include "evenkeel/config/load.h"

#include <doctest/doctest.h>

#include <ostream>
#include <string>

#include "evenkeel/config/warnings.h"

namespace evenkeel::config {
namespace {

const std::string listener = "[[listener]]\nlisten = \":8080\"\nupstream = \"api\"\n";
const std::string upstream = "[[upstream]]\nname = \"api\"\nbackends = [\"api-1:3000\"]\n";
const std::string smallest = listener + upstream;

Config accepted(const std::string& text) {
    const Result<Config> config = parse(text, "/etc/lb.toml");
    REQUIRE_MESSAGE(config, config.error().message);
    return *config;
}

void check_refused(const std::string& text, const std::string& expected) {
    const Result<Config> config = parse(text, "lb.toml");
    REQUIRE_MESSAGE(!config, text);
    CHECK_MESSAGE(config.error().message.find(expected) != std::string::npos, config.error().message);
}

TEST_CASE("keys that are not written have their defaults") {
    const Config config = accepted(smallest + "[upstream.health_check]\n");
    CHECK(config.admin.listen->to_string() == "127.0.0.1:9901");
    CHECK(config.listeners[0].name == ":8080");
    CHECK(config.listeners[0].max_header_bytes == 65536);
    CHECK(config.upstreams[0].keepalive_timeout == 4s);
    CHECK(config.upstreams[0].health_check->path == "/health");
    CHECK(config.upstreams[0].passive.fail_statuses.count() == 100);
    CHECK(config.upstreams[0].passive.fail_statuses[500]);
    CHECK(config.upstreams[0].passive.fail_statuses[599]);
    CHECK(!accepted(smallest).upstreams[0].health_check);
    CHECK(accepted(listener + "name = 'café web'\n" + upstream).listeners[0].name == "café web");
}

TEST_CASE("keys of databases, programs and dialogues must fit together") {
    const std::string probes = smallest + "[upstream.health_check]\n";
    const std::string redis = probes + "type = 'redis'\n";
    const std::string postgres = probes + "type = 'postgres'\nenabled = false\nuser = 'u'\n";
    CHECK(accepted(redis + "role = 'primary'").upstreams[0].needs_verdicts());
    CHECK(!accepted(redis + "role = 'primary'\ninitial_state = 'healthy'").upstreams[0].needs_verdicts());
    CHECK(!accepted(redis).upstreams[0].needs_verdicts());
    CHECK(accepted(probes + "command = ['bin/check', 'a/b']").upstreams[0].health_check->command ==
          std::vector<std::string>{"/etc/bin/check", "a/b"});
    CHECK(print(accepted(redis + "password = 'tiger'")).find("tiger") == std::string::npos);

    check_refused(probes + "role = 'primary'", R"(role needs type = "postgres" or)");
    check_refused(probes + "type = 'mysql'", "needs a user");
    check_refused(redis + "user = 'u'", "user needs a password");
    check_refused(redis + "max_lag = '1s'", "max_lag has no use");
    check_refused(redis + R"(password = "a\u0000b")", "NUL");
    check_refused(postgres + "role = 'primary'\nmax_lag = '1s'", "max_lag has no use");
    check_refused(postgres + "expect = '1'", "expect needs a query");
    check_refused(probes + "type = 'exec'", "needs a program");
    check_refused(probes + "command = 'check --now'", "runs no shell");
    check_refused(probes + "steps = []", "from 1 to 64");
    check_refused(probes + "steps = [{}]", "a step needs");
    check_refused(probes + "steps = [{ expect_regex = '(' }]", "not a valid RE2");
    check_refused(probes + "steps = [{ send = 'a' }]\nexpect = 'b'", "steps takes the place");
    check_refused(smallest + "failback = 'all'\nspill_below_percent = 50", "needs failback");
}

TEST_CASE("a bare TCP probe of MySQL's port gets a warning") {
    const auto count = [](const std::string& keys) {
        return warnings_about(accepted(smallest + "[upstream.health_check]\ntype = 'tcp'\n" + keys), {})
            .size();
    };
    CHECK(count("port = 3306") == 1);
    CHECK(count("port = 3306\nexpect = 'MariaDB'") == 1);
    CHECK(count("port = 3307") == 0);
}

TEST_CASE("a duration has four spellings") {
    for (const char* line : {"connect_timeout = \"1.5s\"", "connect_timeout_ms = 1500",
                             "connect_timeout_secs = 1.5", "connect_timeout_seconds = 1.5"}) {
        CHECK(accepted(smallest + line).upstreams[0].connect_timeout == 1500ms);
    }
    CHECK(accepted(smallest + "keepalive_timeout = 0").upstreams[0].keepalive_timeout == 0s);
    check_refused(smallest + "connect_timeout = 5", "write connect_timeout = \"5s\"");
    check_refused(smallest + "connect_timeout = \"1s\"\nconnect_timeout_ms = 5", "the same setting");
    check_refused(smallest + "connect_timeout_ms = -1", "must be from 1ms");
    check_refused(smallest + "connect_timeout_ms = nan", "must be a number");
}

TEST_CASE("the printed config reads back the same") {
    const Config config = accepted(
        listener +
        "protocol = 'tcp'\ntrusted_proxies = '10.0.0.0/8'\n[[upstream]]\nname = 'api'\n"
        "backends = ['unix:a.sock', 'http://H/', '[::1]:80', { address = 'b:1' }]\n[upstream.health_check]\n"
        "[upstream.passive]\nfail_statuses = [429, '502-504']\n[admin]\nlisten = 'off'\n");
    CHECK(std::get<UnixPath>(config.upstreams[0].backends[0].address).path == "/etc/a.sock");
    CHECK(config.upstreams[0].backends[1].name() == "h:80");
    CHECK(config.upstreams[0].backends[3].name() == "b:1");
    CHECK(config.upstreams[0].health_check->type == ProbeType::tcp);
    CHECK(config.upstreams[0].passive.fail_statuses.count() == 4);
    CHECK(accepted(print(config)) == config);
}

TEST_CASE("health and retry settings are printed so that they read back the same") {
    const std::string backends =
        "backends = ['https://a', { address = 'http://b:1', weight = 3, backup = true, health_check_port = 2 "
        "}]\n";
    const std::string start =
        listener + "[[upstream]]\nname = 'api'\n" + backends +
        "tls = { server_name = 'API.test' }\npassive = { slow_factor = 2.5, eject_for = '1h' }\n"
        "retry = { on = ['Timeout', '5XX', 429] }\n[upstream.health_check]\n";
    for (const char* probe :
         {"method = 'head'\nheaders = { X-A = 'b' }\nexpect_status = 0",
          "contains = ' ok'\nexpect_status = [200, '3xx']", "send = \"PING\\r\\n\"\nexpect_hex = '00 fF'"}) {
        const Config config = accepted(start + probe);
        CHECK(accepted(print(config)) == config);
    }
    const Upstream read = accepted(start + "send = \"PING\\r\\n\"\nexpect_hex = '00 fF'").upstreams[0];
    CHECK(read.backends[0].name() == "a:443");
    CHECK(read.health_check->type == ProbeType::tcp);
    CHECK(read.health_check->send == "PING\r\n");
    CHECK(read.health_check->expect_hex == std::string("\0\xff", 2));
    CHECK(read.passive.max_eject_for == 1h);
    CHECK((read.retry.on.timeout && !read.retry.on.connect && read.retry.on.statuses.count() == 101));
}

TEST_CASE("settings that could not work together are refused") {
    const std::string check = smallest + "[upstream.health_check]\n";
    check_refused(check + "type = 'tcp'\ncontains = 'ok'", "contains has no use with type = \"tcp\"");
    check_refused(check + "path = '/'\nsend = 'x'",
                  "send has no use with type = \"http\", which path implies");
    check_refused(check + "method = 'HEAD'\ncontains = 'ok'", "HEAD gets none");
    check_refused(check + "send = 'a'\nsend_hex = '61'", "keep one");
    check_refused(check + "send_hex = '6'", "pairs of hex digits");
    check_refused(check + "expect_status = []", "nothing could meet");
    check_refused(check + "expect_status = '299-200'", "takes statuses");
    check_refused(check + "headers = { Connection = 'keep-alive' }", "cannot be set");
    check_refused(check + "headers = { A = \"b\\r\\nC: d\" }", "on one line");
    check_refused(listener + "accept_proxy_protocol = true\n" + upstream, "needs trusted_proxies");
    check_refused(listener + "tls = {}\n" + upstream, "needs cert and key");
    check_refused(listener + "protocol = 'udp'\n" + upstream + "tls = {}", "cannot use an upstream with TLS");
    check_refused(listener + "protocol = 'tcp'\nroute = [{ sni = 'a.*', upstream = 'api' }]\n" + upstream,
                  "must be a host name");
    check_refused(listener + "protocol = 'tcp'\nroute = [{ sni = 'a', upstream = 'apo' }]\n" + upstream,
                  "did you mean");
    check_refused(check + "service = 'a'\npath = '/'", "service has no use");
    check_refused(smallest + "retry.on = ['connect', 200]", "from 300 up");
    check_refused(smallest + "passive = { eject_for = '1m', max_eject_for_secs = 5 }", "at least eject_for");
    check_refused(smallest + "tls.server_name = 'a:443'", "without a port");
    const std::string named = listener + "[[upstream]]\nname = 'api'\n";
    check_refused(named + "backends = [{ address = 'a:1', weight = 0 }]", "weight must be");
    check_refused(named + "backends = [{ address = 'a:1', health_check_path = '/' }]",
                  "without an [upstream.health_check]");
}

TEST_CASE("files as people save them give the same config") {
    std::string utf16 = "\xFF\xFE";
    std::string crlf;
    for (const char c : smallest) {
        utf16 += {c, '\0'};
        crlf += c == '\n' ? "\r\n" : std::string(1, c);
    }
    const std::string loose =
        listener + "protocol = 'HTTP'\n[[upstream]]\nname = 'api'\nbackends = ' API-1:3000 '";
    for (const std::string& text : {utf16, crlf, loose, "\xEF\xBB\xBF" + smallest, "# “café”\n" + smallest}) {
        CHECK(accepted(text) == accepted(smallest));
    }
}

TEST_CASE("every problem is reported at once, with its place and line") {
    const Result<Config> config =
        parse(listener + "idle_timout = \"1s\"\n" + upstream + "workers = 2\n", "lb.toml");
    REQUIRE(!config);
    CHECK(config.error().message ==
          "lb.toml:4:1: unknown key \"idle_timout\" in [[listener]]; did you mean \"idle_timeout\"?\n"
          "    idle_timout = \"1s\"\n"
          "lb.toml:8:1: unknown key \"workers\" in [[upstream]]; it belongs in [server]\n"
          "    workers = 2");
}

TEST_CASE("a bad file is refused with its cause") {
    const std::string named = listener + "[[upstream]]\nname = 'api'\n";
    check_refused("", "no listener");
    check_refused("listen = :80", "lb.toml:1:10: not valid TOML");
    check_refused("listen: 80", "lb.toml:1:7: this looks like YAML");
    check_refused("# caf\xE9\n", "lb.toml:1:6: this is not UTF-8");
    check_refused("a = “b”", "curly quotes");
    check_refused(listener, "no upstream named \"api\"");
    check_refused(named, "has no backends");
    check_refused(named + "backends = ['a']", "has no port");
    check_refused(named + "backends = ['ftp://a']", "not supported");
    check_refused(named + "backends = ['a:1', 'A:1']", "duplicate backend");
    check_refused(smallest + upstream, "duplicate upstream name");
    check_refused(smallest + "[[listener]]\nlisten = '127.0.0.1:8080'", "duplicate address");
    check_refused(smallest + "[[listener]]\nlisten = ':9901'", "[admin] listen");
    check_refused(smallest + "[[listener]]\nlisten = ':1'\nprotocol = 'tcp'", "needs an upstream");
    check_refused(smallest + "[[listener]]\n", "needs the key \"listen\"");
    check_refused(listener + "[upstream]\nname = 'api'\nbackends = 'a:1'", "[[upstream]]");
    check_refused(smallest + "balance = 'fastest'", "one of \"least_conn\"");
    check_refused(smallest + "host_header = \"a\\r\\nb\"", "must be a host");
    check_refused(smallest + "[server]\nworkers = true", "whole number from 1");
    check_refused(smallest + "[log]\nfile = '/no/such/folder/x'", "no folder");
    check_refused(
        smallest + "[upstream.health_check]\n[[listener]]\nlisten = ':1'\nprotocol = 'tcp'\nupstream = 'api'",
        "set type");

    std::string dotted;
    for (int part = 0; part < 300'000; ++part) dotted += "a.";
    check_refused(dotted + "a = 1", "too many dotted parts");
}

}  // namespace
}  // namespace evenkeel::config
