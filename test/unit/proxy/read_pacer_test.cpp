#include "../../../src/proxy/read_pacer.h"

#include <doctest/doctest.h>

namespace evenkeel::proxy {
namespace {

int rests_in(int reads, std::size_t bytes, Duration gap) {
    ReadPacer pacer;
    int rests = 0;
    for (int i = 0; i < reads; ++i) rests += pacer.should_rest_after(bytes, TimePoint(1h + i * gap)) ? 1 : 0;
    return rests;
}

TEST_CASE("only a run of small and rapid reads earns a rest") {
    CHECK(rests_in(10, 64, 10us) == 7);
    CHECK(rests_in(10, 64, 1ms) == 0);
    CHECK(rests_in(10, 4096, 10us) == 0);
    CHECK(rests_in(10, 64, 0s) == 0);
}

}  // namespace
}  // namespace evenkeel::proxy
