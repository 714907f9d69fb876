#include <doctest/doctest.h>

#include <ostream>

#include "evenkeel/auth/password.h"
#include "evenkeel/auth/verifier.h"
#include "evenkeel/base/base64.h"

namespace evenkeel::auth {
namespace {

const std::string hash_of_a = "{SHA}hvfkN/qlp/zhXR3cuerq6jd2Z7g=";

TimePoint fake_now;

struct Queue {
    void submit(const char* client, const std::string& password) {
        ++owed;
        hasher.submit(
            {{password, hash_of_a, true, password}, *IpAddress::parse(client), [this](Verdict verdict) {
                 answers += std::string_view("RWB")[static_cast<std::size_t>(verdict)];
                 if (--owed == 0) loop.stop();
             }});
    }

    event::Loop loop{[] { return fake_now; }};
    Hasher hasher{loop};
    std::string answers;
    int owed = 0;
};

TEST_CASE_FIXTURE(Queue, "a client that guesses delays another by one hash, and is bounded") {
    for (std::size_t i = 0; i <= Hasher::most_jobs_of_a_client; ++i)
        submit(i % 2 == 0 ? "2001:db8::1" : "2001:db8::2", std::to_string(i));
    submit("192.0.2.1", "a");
    loop.run();
    CHECK(answers == "BWR" + std::string(Hasher::most_jobs_of_a_client - 1, 'W'));
}

TEST_CASE_FIXTURE(Queue, "a job that has waited too long is not hashed") {
    submit("192.0.2.1", "a");
    fake_now += Hasher::longest_wait;
    loop.run();
    CHECK(answers == "B");
}

TEST_CASE("wrong guesses do not evict a right login") {
    VerdictCache cache;
    cache.add("right", Verdict::right);
    for (std::size_t i = 0; i < 3 * VerdictCache::size; ++i) cache.add(std::to_string(i), Verdict::wrong);
    CHECK(cache.find("right") == Verdict::right);
    CHECK(!cache.find("0"));
}

TEST_CASE("credentials are read strictly") {
    const auto password = [](const std::string& text) {
        return parse_basic("basic " + to_base64(text)).value_or(Credentials{"", "none"}).password;
    };
    CHECK(password("u:a:b") == "a:b");
    CHECK(password("u:").empty());
    CHECK(password("u") == "none");
    CHECK(password(std::string("u:a\0b", 5)) == "none");
    CHECK(password("u:" + std::string(512, 'a')) == "none");
    CHECK(!parse_basic("Basic dTp*"));
}

TEST_CASE("a bad password file is refused with its line, and no secret") {
    const std::string good = "# Staff\n\nu:" + hash_of_a + ":a comment\r\n";
    CHECK(config::parse_users(good)->at("u") == hash_of_a);
    for (const std::string& line :
         {std::string("v:secret"), std::string("secret"), std::string("v:$2y$05$secret"),
          std::string("v:$apr1$secret"), "v:$2y$18$" + std::string(53, 'a'),
          "v:$6$rounds=999999999$secret$" + std::string(86, 'a'), "u:" + hash_of_a}) {
        const Result<config::Users> users = config::parse_users(good + line);
        REQUIRE_MESSAGE(!users, line);
        CHECK(users.error().message.starts_with("4: "));
        CHECK(users.error().message.find("secret") == std::string::npos);
    }
}

}  // namespace
}  // namespace evenkeel::auth
