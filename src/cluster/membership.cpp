#include "evenkeel/cluster/membership.h"

#include <set>

namespace evenkeel::cluster {
namespace {

constexpr int beats_until_gone = 3;
/// Fewer can be a message that is still on its way.
constexpr int beats_until_doubt = 3;

}  // namespace

Membership::Peer& Membership::peer_named(const std::string& node, Duration now) {
    const auto [peer, is_new] = peers_.try_emplace(node);
    if (is_new) peer->second.heard_at = now;
    return peer->second;
}

bool Membership::hear(const Heartbeat& heartbeat, std::uint64_t own_overrides_digest, Duration now) {
    Peer& peer = peer_named(heartbeat.node, now);
    const bool is_new = !peer.is_live || peer.heartbeat.run != heartbeat.run;
    const bool is_in_step =
        heartbeat.view_digest == peer.view_digest && heartbeat.overrides_digest == own_overrides_digest;
    // Heartbeats also follow orders, and a burst of those may just have crossed ours.
    if (is_in_step) {
        peer.beats_out_of_step = 0;
    } else if (peer.beats_out_of_step == 0 || now - peer.out_of_step_at >= heartbeat.period / 2) {
        ++peer.beats_out_of_step;
        peer.out_of_step_at = now;
    }
    peer.heartbeat = heartbeat;
    peer.heard_at = now;
    set_live(peer, !heartbeat.is_last);
    return is_new && peer.is_live;
}

void Membership::hear(ViewPart part, Duration now) {
    Peer& peer = peer_named(part.node, now);
    Shard& shard = peer.view.at(part.index);
    if (shard == part.shard) return;
    peer.view_digest ^= digest_of(shard) ^ digest_of(part.shard);
    if (peer.is_live) {
        count(part.shard, 1);
        count(shard, -1);
    }
    shard = std::move(part.shard);
}

std::vector<std::string> Membership::expire(Duration now) {
    std::vector<std::string> silent;
    for (auto& [name, peer] : peers_) {
        if (!peer.is_live || now - peer.heard_at <= beats_until_gone * peer.heartbeat.period) continue;
        set_live(peer, false);
        silent.push_back(name);
    }
    return silent;
}

std::vector<std::string> Membership::forget_silent_since(Duration time) {
    std::vector<std::string> forgotten;
    for (const auto& [name, peer] : peers_) {
        if (!peer.is_live && peer.heard_at < time) forgotten.push_back(name);
    }
    for (const std::string& name : forgotten) peers_.erase(name);
    return forgotten;
}

bool Membership::take_doubt() {
    if (std::ranges::none_of(
            peers_, [](const auto& entry) { return entry.second.beats_out_of_step >= beats_until_doubt; }))
        return false;
    for (auto& [name, peer] : peers_) peer.beats_out_of_step = 0;
    return true;
}

health::Votes Membership::votes_on(const std::string& id) const {
    const auto found = votes_.find(id);
    return found == votes_.end() ? health::Votes() : found->second;
}

std::vector<std::string> Membership::disputed(const View& own) const {
    std::set<std::string> ids;
    for (const auto& [id, votes] : votes_) {
        if (votes.up != 0 && votes.up != votes.cast) ids.insert(id);
    }
    for (const Shard& shard : own) {
        for (const Verdict& verdict : shard) {
            const health::Votes votes = votes_on(verdict.id);
            if (votes.up != (verdict.is_up ? votes.cast : 0)) ids.insert(verdict.id);
        }
    }
    return {ids.begin(), ids.end()};
}

void Membership::set_live(Peer& peer, bool is_live) {
    if (std::exchange(peer.is_live, is_live) == is_live) return;
    for (const Shard& shard : peer.view) count(shard, is_live ? 1 : -1);
}

void Membership::count(const Shard& shard, int sign) {
    for (const Verdict& verdict : shard) {
        health::Votes& votes = votes_[verdict.id];
        votes.cast = static_cast<std::uint16_t>(votes.cast + sign);
        if (verdict.is_up) votes.up = static_cast<std::uint16_t>(votes.up + sign);
        if (votes.cast == 0) votes_.erase(verdict.id);
        has_changed_ = true;
    }
}

}  // namespace evenkeel::cluster
