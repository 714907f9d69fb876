#include <doctest/doctest.h>

#include <filesystem>
#include <ostream>

#include "evenkeel/base/fd.h"
#include "evenkeel/base/random.h"
#include "evenkeel/base/text.h"
#include "targets.h"

namespace evenkeel::fuzz {
namespace {

std::string mutated(std::string input, Random& random) {
    for (std::size_t changes = 1 + random.below(3); changes > 0 && !input.empty(); --changes) {
        const std::size_t at = random.below(input.size());
        const std::string piece = input.substr(random.below(input.size()), random.below(4));
        input.replace(at, random.below(3),
                      random.below(4) == 0 ? std::string(1, static_cast<char>(random.next())) : piece);
    }
    return input;
}

TEST_CASE("every fuzz target holds on its corpus, and on seeded changes to that") {
    for (const auto& entry : targets()) {
        int samples = 0;
        for (const auto& file : std::filesystem::directory_iterator(EVENKEEL_CORPUS "/" + entry.first)) {
            const std::string sample = *read_file(file.path(), 1);
            Random random(sample.size());
            for (int round = 0; round < 500; ++round) {
                const std::string input = round == 0 ? sample : mutated(sample, random);
                INFO(entry.first, ": ", excerpt(input, 2000));
                REQUIRE_NOTHROW(entry.second(input));
            }
            ++samples;
        }
        CHECK(samples > 0);
    }
}

}  // namespace
}  // namespace evenkeel::fuzz
