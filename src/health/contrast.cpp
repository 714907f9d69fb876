#include "evenkeel/health/contrast.h"

#include <cmath>
#include <span>

namespace evenkeel::health {
namespace {

constexpr double material_odds_ratio = 3;
constexpr double material_margin = 0.015;

/// All the requests that one pause holds up go bad together, so only a few of them count.
constexpr int most_in_a_row = 3;
constexpr Duration moment = 100ms;
/// Evidence that could not be acted on must not pile up, or it would outlast the fault.
constexpr double highest_sum = 30;

double log_likelihood(Tally tally) {
    const auto term = [&](std::int64_t count) {
        const auto part = static_cast<double>(count);
        return count == 0 ? 0 : part * std::log(part / static_cast<double>(tally.all));
    };
    return term(tally.bad) + term(tally.all - tally.bad);
}

}  // namespace

double contrast(Tally suspect, Tally others) {
    if (suspect.rate() <= others.rate()) return 0;
    return log_likelihood(suspect) + log_likelihood(others) - log_likelihood(suspect + others);
}

double material_rate(double peer_rate) {
    const double odds = material_odds_ratio * peer_rate + material_margin;
    return odds / (odds + 1 - peer_rate);
}

Division::Division(std::vector<Tally> backends) {
    std::erase_if(backends, [](Tally tally) { return tally.all == 0; });
    if (backends.empty()) return;
    std::ranges::sort(backends, {}, &Tally::cautious_rate);
    const std::size_t third = (backends.size() + 2) / 3;
    Tally worse;
    for (const Tally tally : std::span(backends).first(third)) better = better + tally;
    for (const Tally tally : std::span(backends).subspan(third)) worse = worse + tally;
    // The logarithm of the number of ways to choose a third is at most this much for each backend.
    constexpr double cost_of_choice = 0.64;
    evidence = contrast(worse, better) - cost_of_choice * static_cast<double>(backends.size());
}

void BadRun::add_bad(TimePoint began, TimePoint ended, double peer_rate, Tally peers) {
    if (own_.all == 0) peers_at_start_ = peers;
    if (began >= round_ends_) {
        ++rounds_;
        round_ends_ = ended;
        in_a_row_ = 0;
    }
    if (began >= moment_ends_) {
        ++moments_;
        moment_ends_ = ended + moment;
    }
    if (++in_a_row_ > most_in_a_row) return;
    own_.add(true);
    const double worse_rate = material_rate(peer_rate);
    sum_ = std::min(sum_ + std::log(worse_rate / peer_rate), highest_sum);
    good_weight_ = std::log((1 - worse_rate) / (1 - peer_rate));
}

void BadRun::extend() {
    own_.add(false);
    in_a_row_ = 0;
    sum_ += good_weight_;
    if (sum_ <= 0) *this = {};
}

}  // namespace evenkeel::health
