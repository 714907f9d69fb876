#include <doctest/doctest.h>

#include <ostream>
#include <set>
#include <string>

#include "../../../src/config/table.h"
#include "evenkeel/config/disclosure.h"
#include "evenkeel/config/load.h"

namespace evenkeel::config {
namespace {

std::string hash_with(const std::string& listener, const std::string& upstream = "") {
    const Result<Config> config = parse("[[listener]]\nlisten = ':80'\nupstream = 'api'\n" + listener +
                                            "\n[[upstream]]\nname = 'api'\nbackends = 'a:1'\n" + upstream,
                                        "lb.toml");
    REQUIRE_MESSAGE(config, config.error().message);
    return hash_of(*config);
}

TEST_CASE("the config hash ignores written defaults, and tables other than listeners and upstreams") {
    const std::string plain = hash_with("");
    CHECK(hash_with("idle_timeout = '60s'\ntcp_keepalive = '1m'\nabort_on_close = false") == plain);
    CHECK(hash_with("", "tcp_keepalive = '60s'\npassive.fail_grpc_statuses = [13, 14, 15]") == plain);
    CHECK(hash_with("", "[server]\nworkers = 3\n[dns]\nmax_ttl = '1h'") == plain);
}

TEST_CASE("the config hash changes with any value, whichever release added its key") {
    const std::vector<std::string> hashes{
        hash_with(""),
        hash_with("idle_timeout = '61s'"),
        hash_with("tcp_keepalive = 'off'"),
        hash_with("abort_on_close = true"),
        hash_with("", "tcp_keepalive = 'off'"),
        hash_with("", "passive.fail_grpc_statuses = []"),
        hash_with("", "health_check = {}"),
        hash_with("", "tls = {}"),
    };
    CHECK(std::set(hashes.begin(), hashes.end()).size() == hashes.size());
}

/// Stand-ins for what a later release may declare.
struct Inner {
    int level = 0;
    References references = {};

    bool operator==(const Inner&) const = default;
};

struct Outer {
    int count = 0;
    std::optional<Inner> in_line;
    Inner always;
    std::optional<Inner> optional;
    std::vector<Inner> list;
};

std::string hashed_text(std::string_view file) {
    const auto inner = [](const std::string& header) {
        return Table<Inner>{header, {key("level", &Inner::level, integer(1, 9), 5)}};
    };
    const Table<Outer> outer{"",
                             {
                                 key("count", &Outer::count, integer(0, 9), 3),
                                 key("in_line", &Outer::in_line, inline_table(inner("{ ... }"))),
                                 key("always", &Outer::always, inner("[always]")),
                                 key("optional", &Outer::optional, inner("[optional]")),
                                 key("list", &Outer::list, inner("[[list]]")),
                             }};
    const KeyIndex index;
    Reader reader("lb.toml", index);
    const toml::table root = toml::parse(file);
    std::string text;
    outer.print(outer.read(&root, reader), Defaults::released, text);
    REQUIRE(!reader.has_problems());
    return text;
}

TEST_CASE("a newly declared key or table enters the config hash only away from its default") {
    CHECK(hashed_text("").empty());
    CHECK(hashed_text("count = 3\nalways.level = 5").empty());
    CHECK(hashed_text("count = 0") == "count = 0\n");
    CHECK(hashed_text("always.level = 6") == "[always]\nlevel = 6\n");
    CHECK(hashed_text("optional.level = 5") == "[optional]\n");
    CHECK(hashed_text("list = [{}, { level = 1 }]") == "[[list]]\n\n[[list]]\nlevel = 1\n");
    CHECK(hashed_text("in_line.level = 5") == "in_line = {  }\n");
    CHECK(hashed_text("in_line.level = 6") == "in_line = { level = 6 }\n");
}

}  // namespace
}  // namespace evenkeel::config
