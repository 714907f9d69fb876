#include "evenkeel/config/target_list.h"

#include <doctest/doctest.h>

#include <ostream>

#include "evenkeel/base/text.h"
#include "evenkeel/config/backend_table.h"

namespace evenkeel::config {
namespace {

/// The backends as a config would have them, or else the problem.
std::string read(const std::string& json) {
    const auto list = parse_target_list(json, Origin::file, "/etc/lb/api.json");
    if (!list) return list.error().problem;
    std::vector<std::string> backends;
    for (const Backend& backend : *list) backends.push_back(encode_backend(backend));
    return join(backends, " ");
}

TEST_CASE("labels apply to each target of their group, wherever they stand") {
    CHECK(read(R"([{"labels": {"weight": "2", "backup": "True", "job": "api"}, "targets": ["a:1", "B:2"]},
                   {"targets": ["[::1]:3", "a:1", "unix:d.sock"], "labels": {"weight": ""}}])") ==
          R"({ address = "a:1", weight = 2, backup = true } { address = "b:2", weight = 2, backup = true } )"
          R"("[::1]:3" "unix:/etc/lb/d.sock")");
    CHECK(read(R"([{"targets": ["a:1"], "labels": {"__scheme__": "https", "weight": 3}}])") ==
          R"({ address = "https://a:1", weight = 3, backup = false })");
    CHECK(read(R"([{"targets": ["a:1"], "labels": {"__scheme__": "http", "address": "b:1"}}])") ==
          R"("a:1")");
}

TEST_CASE("a name label counts only where it names one backend") {
    CHECK(read(R"([{"targets": ["a:1"], "labels": {"name": "7"}}])") ==
          R"({ address = "a:1", name = "7", weight = 1, backup = false })");
    CHECK(read(R"([{"targets": ["a:1", "b:1"], "labels": {"name": "api"}}])") == R"("a:1" "b:1")");
    CHECK(read(R"([{"targets": ["a:1"], "labels": {"name": "My API"}}])") == R"("a:1")");
}

TEST_CASE("the ways in which tools write no targets") {
    for (const char* json :
         {"[]", "null", "[{}]", R"([{"targets": null, "labels": null}])", "\xEF\xBB\xBF[]\r\n"})
        CHECK(read(json).empty());
}

TEST_CASE("no start of a list passes for a list") {
    const std::string whole = R"([{"targets": ["a:1"], "labels": {"weight": "2"}}, {"targets": ["b:1"]}])";
    for (std::size_t size = 0; size < whole.size(); ++size)
        CHECK_MESSAGE(read(whole.substr(0, size)).find("half written") != std::string::npos, size);
}

TEST_CASE("one bad part spoils a list, and the problem says which") {
    const std::vector<std::pair<std::string, std::string>> cases{
        {R"([{"targets": ["a:1", "b"]}])", R"("b" has no port)"},
        {R"([{"targets": ["user:secret@a:1"]}])", "a target has credentials"},
        {R"([{"targets": ["a:1"], "labels": {"weight": "0"}}])", "the label weight cannot be 0"},
        {R"([{"targets": ["a:1"], "labels": {"backup": "yes"}}])", R"(the label backup cannot be "yes")"},
        {R"([{"targets": ["a:1"], "labels": {"x": {}}}])", "must be a string"},
        {R"([{"targets": ["srv:a"], "labels": {"__scheme__": "https"}}])", "use [upstream.tls]"},
        {R"([{"target": ["a:1"]}])", R"(and not "target")"},
        {R"({"targets": ["a:1"]})", "it must be like"},
        {R"(["a:1"])", "it must be like"},
        {std::string(100'000, '['), "it must be like"},
        {"[] []", "not valid JSON at byte 4"},
        {std::string("[]\0\0", 4), "NUL"},
        {"- targets:\n  - a:1\n", "YAML"}};
    for (const auto& each : cases)
        CHECK_MESSAGE(read(each.first).find(each.second) != std::string::npos, read(each.first));
}

TEST_CASE("a stored backend reads back, also with a key of a later release") {
    const Backend backend{HostPort{"::1", 80}, Scheme::https, 2, true, 3, "/up", 4, 5, "blue"};
    CHECK(*decode_backend(encode_backend(backend)) == backend);
    CHECK(decode_backend(R"({ address = "a:1", zone = "north" })")->name() == "a:1");
    for (const char* text : {"", "1", "{}", R"({ env = "PATH" })", R"({ address = { env = "PATH" } })"})
        CHECK_MESSAGE(!decode_backend(text), text);
}

}  // namespace
}  // namespace evenkeel::config
