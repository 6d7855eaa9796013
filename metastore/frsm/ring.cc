#include "metastore/frsm/ring.h"

#include <set>

#include "base/checksum.h"

namespace vdisk::metastore::frsm {
namespace {

constexpr uint64_t kPointsPerMember = 32;

uint64_t range_width(size_t ranges) { return (uint64_t{1} << 63) / ranges + 1; }
uint64_t position_of(uint64_t hash) { return hash >> 1; }

// How far past `start` the nearest of a member's points is, going round the ring.
uint64_t distance(uint64_t start, const std::vector<uint64_t>& points) {
  uint64_t least = UINT64_MAX;
  for (const uint64_t point : points) least = std::min(least, point - start);
  return least;
}

}  // namespace

RangeNo range_of(std::string_view key, size_t ranges) {
  return static_cast<RangeNo>(position_of(checksum(key)) / range_width(ranges));
}

std::vector<Nodes> place_ranges(const std::vector<Member>& members, size_t ranges) {
  std::vector<std::vector<uint64_t>> points(members.size());
  for (size_t i = 0; i < members.size(); ++i) {
    std::string name;
    put_varint(name, members[i].id.value);
    for (uint64_t point = 0; point < kPointsPerMember; ++point) {
      points[i].push_back(position_of(checksum(name, point)));
    }
  }

  std::vector<Nodes> placed(ranges);
  for (size_t range = 0; range < ranges; ++range) {
    std::set<std::pair<uint64_t, size_t>> nearest;
    for (size_t i = 0; i < members.size(); ++i) {
      if (members[i].state != MemberState::kIn) continue;
      nearest.emplace(distance(range * range_width(ranges), points[i]), i);
    }
    std::multiset<std::string_view> zones;
    Nodes& nodes = placed[range];
    for (size_t allowed = 1; allowed <= kReplicas; ++allowed) {
      for (const auto& [ignored, i] : nearest) {
        const Member& member = members[i];
        if (nodes.size() == kReplicas || is_among(member.id, nodes)) continue;
        if (!member.zone.empty() && zones.count(member.zone) >= allowed) continue;
        zones.insert(member.zone);
        nodes.push_back(member.id);
      }
    }
  }
  return placed;
}

}  // namespace vdisk::metastore::frsm
