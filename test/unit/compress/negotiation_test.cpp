#include "evenkeel/compress/negotiation.h"

#include <doctest/doctest.h>

#include <array>
#include <ostream>

#include "evenkeel/compress/scheduler.h"

namespace evenkeel::compress {
namespace {

using enum config::Encoding;

TEST_CASE("the client's weights choose the encoding, and our order breaks ties") {
    for (const auto& [accepted, chosen] :
         std::initializer_list<std::pair<std::string_view, std::string_view>>{
             {"gzip, deflate, br, zstd", "zstd"},
             {"GZIP", "gzip"},
             {"x-gzip", "gzip"},
             {"br;q=0.5, gzip ; Q=0.501", "gzip"},
             {"*", "zstd"},
             {"zstd;q=0, *;q=0.1", "br"},
             {"gzip;q=0.000", ""},
             {"gzip;q=0.5, identity", ""},
             {"gzip, identity", "gzip"},
             {"gzip;q=0.001, identity;q=0", "gzip"},
             {"*;q=0", ""},
             {"", ""},
             {"gzip;q=nan, br;q=2, zstd;x", ""},
             {"notgzip, brr", ""}}) {
        const auto encoding =
            choose(std::array{http1::Field{"accept-encoding", accepted}}, std::array{zstd, brotli, gzip});
        CHECK_MESSAGE((encoding ? name_of(*encoding) : "") == chosen, accepted);
    }
}

TEST_CASE("a wildcard covers no endless stream") {
    const config::Compression settings{.types = {"text/*", "application/*+json"}, .encodings = {}};
    CHECK(covers_type(settings, "Text/HTML ; charset=utf-8"));
    CHECK(covers_type(settings, "application/problem+json"));
    CHECK(!covers_type(settings, "application/zip"));
    CHECK(!covers_type(settings, "text/event-stream"));
    CHECK(covers_type({.types = {"text/event-stream"}, .encodings = {}}, "text/event-stream"));
}

struct Long final : Scheduler::Job {
    Long(Scheduler& its, std::string& order, char letter) : scheduler(its), log(order), name(letter) {}

    std::size_t compress_slice() override {
        log += name;
        if (--slices > 0) scheduler.give_turn(*this);
        return Scheduler::slice_bytes;
    }

    Scheduler& scheduler;
    std::string& log;
    char name;
    int slices = 3;
};

TEST_CASE("long bodies take turns, and the loop turns in between") {
    event::Loop loop;
    Scheduler scheduler(loop);
    std::string log;
    Long a(scheduler, log, 'a');
    Long b(scheduler, log, 'b');
    scheduler.give_turn(a);
    scheduler.give_turn(b);
    std::function<void()> other_work = [&] {
        log += '.';
        b.slices == 0 ? loop.stop() : loop.post(other_work);
    };
    loop.post(other_work);
    loop.run();
    CHECK(log == "a.b.a.b.a.b.");
}

TEST_CASE("encoders are limited in number") {
    event::Loop loop;
    Scheduler scheduler(loop);
    std::vector<std::unique_ptr<Encoder>> lent;
    while (auto encoder = scheduler.lend(brotli)) lent.push_back(std::move(encoder));
    CHECK(lent.size() == Scheduler::most_encoders);
    scheduler.take_back(brotli, std::move(lent.back()));
    CHECK(scheduler.lend(gzip) != nullptr);
}

}  // namespace
}  // namespace evenkeel::compress
