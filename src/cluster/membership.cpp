#include "evenkeel/cluster/membership.h"

#include <set>

namespace evenkeel::cluster {
namespace {

constexpr int heartbeats_until_silent = 3;
/// Fewer can be a message that is still on its way.
constexpr int mismatches_until_fetch = 3;

}  // namespace

Membership::Peer& Membership::add(const std::string& node, Duration now) {
    const auto [peer, is_new] = peers_.try_emplace(node);
    if (is_new) peer->second.seen_at = now;
    return peer->second;
}

bool Membership::on_heartbeat(const Heartbeat& heartbeat, std::uint64_t own_overrides_digest, Duration now) {
    Peer& peer = add(heartbeat.node, now);
    const bool is_new = !peer.is_live || peer.heartbeat.run != heartbeat.run;
    const bool digests_match =
        heartbeat.view_digest == peer.view_digest && heartbeat.overrides_digest == own_overrides_digest;
    // Heartbeats also follow overrides, and a burst of those may just have crossed ours.
    if (digests_match) {
        peer.mismatches = 0;
    } else if (peer.mismatches == 0 || now - peer.mismatch_at >= heartbeat.period / 2) {
        ++peer.mismatches;
        peer.mismatch_at = now;
    }
    peer.heartbeat = heartbeat;
    peer.seen_at = now;
    set_live(peer, !heartbeat.is_last);
    return is_new && peer.is_live;
}

void Membership::on_view(ViewPart part, Duration now) {
    Peer& peer = add(part.node, now);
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
        if (!peer.is_live || now - peer.seen_at <= heartbeats_until_silent * peer.heartbeat.period) continue;
        set_live(peer, false);
        silent.push_back(name);
    }
    return silent;
}

std::vector<std::string> Membership::forget_silent_since(Duration time) {
    std::vector<std::string> forgotten;
    for (const auto& [name, peer] : peers_) {
        if (!peer.is_live && peer.seen_at < time) forgotten.push_back(name);
    }
    for (const std::string& name : forgotten) peers_.erase(name);
    return forgotten;
}

bool Membership::take_mismatch() {
    const auto differs = [](const auto& entry) { return entry.second.mismatches >= mismatches_until_fetch; };
    if (std::ranges::none_of(peers_, differs)) return false;
    for (auto& [name, peer] : peers_) peer.mismatches = 0;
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
