#include "blockdev/cluster/sealer.h"

#include <algorithm>

#include "base/ids.h"

namespace vdisk::blockdev {

Sealer::Answers Sealer::close_all(GroupId group, const Replicas& replicas, RecordNo from) {
  // This node's own runs when it is finished, and so goes first, beside the others.
  std::vector<std::pair<NodeId, Asked<calls::Close>>> asked;
  for (const Replica& replica : replicas) {
    asked.emplace(
        replica.node == roster_.self() ? asked.begin() : asked.end(), replica.node,
        Asked(roster_.peers(), replica.node, calls::Close{{}, group, replica.drive, from}));
  }
  Answers answers;
  for (auto& [node, one] : asked) answers.emplace_back(node, one.finish());
  return answers;
}

Result<RecordNo> Sealer::longest(GroupId group, const Answers& answers,
                                 std::optional<RecordNo> written) {
  RecordNo length;
  size_t sound = 0;
  bool is_sure = false;
  Status may_return;
  Status failure;
  for (const auto& [node, closed] : answers) {
    if (closed) {
      length = std::max(length, closed->length);
      is_sure = is_sure || closed->is_unbroken || closed->length == written || ++sound > 1;
      continue;
    }
    if (!failure.is(Code::kUnavailable)) failure = Failure(closed.error());
    if (closed.is(Code::kUnavailable) && !roster_.is_absent(node, absence_ / 3))
      may_return = Failure(closed.error());
  }
  // One copy alone, on a node that has restarted, may lack what was acknowledged and not flushed.
  if (is_sure || (sound > 0 && may_return)) return length;
  return fail_in("cannot seal extent group " + format_id(group.value),
                 (may_return ? failure : may_return).error());
}

Status Sealer::add_copies(GroupId group, uint64_t length, size_t count, std::vector<NodeId> shunned,
                          std::vector<NodeId>& whole) {
  Status failure = fail(Code::kUnavailable, "no other node can take a copy; see 'vdisk status'");
  if (whole.size() < count) roster_.refresh();
  while (whole.size() < count) {
    Replicas places;
    for (const NodeId node : whole) places.push_back({node, {}});
    add_places(roster_.census(), group.value, {Claim::kCopy}, count, shunned, places);
    if (places.size() == whole.size()) return failure;
    std::vector<std::pair<NodeId, Asked<calls::Mend>>> asked;
    for (const Replica& place : std::span(places).subspan(whole.size())) {
      asked.emplace_back(place.node,
                         Asked(roster_.peers(), place.node, calls::Mend{{}, group, 0, length}));
    }
    for (auto& [node, one] : asked) {
      const auto copied = one.finish();
      (copied ? whole : shunned).push_back(node);
      if (!copied)
        failure = fail(copied.is(Code::kNoSpace) ? Code::kNoSpace : Code::kUnavailable, "{}",
                       copied.error().message);
    }
  }
  return {};
}

Result<RecordNo> Sealer::seal(GroupId group, RecordNo from, std::optional<RecordNo> written) {
  const vdiskmap::GroupRecord record = VDISK_TRY(map_.get(group));
  if (record.sealed_at) return RecordNo{*record.sealed_at};
  Replicas replicas = record.replicas;
  // Its writer needs no word from a node whose drive hangs.
  const std::vector<NodeId> slow = written ? roster_.slow_nodes() : std::vector<NodeId>();
  const auto is_slow = [&](const Replica& replica) {
    return std::ranges::count(slow, replica.node) > 0;
  };
  if (replicas.size() == vdiskmap::kMostCopies && std::ranges::count_if(replicas, is_slow) == 1)
    std::erase_if(replicas, is_slow);
  const Answers answers = close_all(group, replicas, from);
  const RecordNo length = VDISK_TRY(longest(group, answers, written));

  std::vector<NodeId> whole;
  std::vector<NodeId> shunned;
  for (const auto& [node, closed] : answers) {
    const bool is_whole =
        closed &&
        (closed->length == length ||
         ask(roster_.peers(), node, calls::Mend{{}, group, closed->length.value, length.value}));
    if (is_whole) whole.push_back(node);
    if (closed.is(Code::kUnavailable)) shunned.push_back(node);
  }
  // An empty group has nothing to lose.
  const size_t least = length == RecordNo() ? 1 : roster_.census().least_copies();
  if (const Status added = add_copies(group, length.value, least, shunned, whole); !added) {
    return fail_in("extent group " + format_id(group.value) + " has only one copy", added.error());
  }
  return RecordNo{VDISK_TRY(map_.seal_on(group, length.value, whole))};
}

Status Sealer::copy_and_seal(GroupId group, uint64_t length) {
  const Census census = roster_.census();
  std::vector<NodeId> whole{census.self};
  Status added = add_copies(group, length, census.wanted_copies(), {}, whole);
  if (whole.size() < census.least_copies()) return added;
  VDISK_TRY(map_.seal_on(group, length, whole));
  return {};
}

}  // namespace vdisk::blockdev
