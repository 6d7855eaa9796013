#include "blockdev/cluster/sealer.h"

#include <algorithm>

#include "base/ids.h"

namespace vdisk::blockdev {

namespace {

// A longer group is not read back after a routine close, since that would cost as much as writing
// it, and stall its writer. Such a seal drops no replica, so scrub can still repair any damage.
constexpr RecordNo kLongestAlwaysVerified{1024};

}  // namespace

Sealer::Answers Sealer::close_all(GroupId group, const Replicas& replicas, RecordNo from) {
  std::vector<std::pair<NodeId, PendingCall<calls::Close>>> asked;
  for (const Replica& replica : replicas) {
    asked.emplace_back(replica.node, PendingCall(directory_.peers(), replica.node,
                                                 calls::Close{{}, group, replica.drive, from}));
  }
  Answers answers;
  for (auto& [node, one] : asked) answers.emplace_back(node, one.finish());
  return answers;
}

Result<RecordNo> Sealer::longest(GroupId group, const Answers& answers,
                                 std::optional<RecordNo> written) {
  RecordNo length;
  bool is_certain = false;
  size_t reopened = 0;           // Replicas that were not open any more, as after a restart.
  std::optional<Error> awaited;  // The error of a silent replica that is likely to come back.
  Status failure;
  for (const auto& [node, closed] : answers) {
    if (closed) {
      length = std::max(length, closed->length);
      if (closed->was_open || closed->length == written) {
        is_certain = true;
      } else {
        ++reopened;
      }
      continue;
    }
    if (!failure.is(Code::kUnavailable)) failure = Failure(closed.error());
    if (closed.is(Code::kUnavailable) && !directory_.is_absent(node, absence_ / 3))
      awaited = closed.error();
  }
  // A replica whose node has restarted may have lost records that were acknowledged but not
  // flushed. So one such replica decides alone only if no silent replica is likely to come back.
  if (is_certain || reopened > 1 || (reopened == 1 && !awaited)) return length;
  return fail_in("cannot seal extent group " + format_id(group.value),
                 awaited ? *awaited : failure.error());
}

bool Sealer::is_routine(const vdiskmap::GroupRecord& record, const Answers& answers,
                        std::optional<RecordNo> written) {
  return answers.size() == record.replicas.size() &&
         std::ranges::all_of(answers, [&](const auto& answer) {
           const Result<calls::Closed>& closed = answer.second;
           return closed && closed->was_open && closed->length == written;
         });
}

RecordNo Sealer::fit_to_free_space(Answers& answers, RecordNo length, RecordNo acknowledged) {
  RecordNo shortest = length;
  size_t long_enough = 0;
  for (const auto& [node, closed] : answers) {
    if (closed) shortest = std::min(shortest, closed->length);
    if (closed && closed->length == length) ++long_enough;
  }
  if (long_enough < directory_.node_states().least_replicas())
    return std::min(length, std::max(shortest, acknowledged));
  for (auto& [node, closed] : answers) {
    if (closed && closed->length < length) closed = fail(Code::kNoSpace, "its drive is full");
  }
  return length;
}

std::vector<NodeId> Sealer::verify(GroupId group, const Answers& answers, RecordNo length,
                                   bool bypass_cache) {
  const calls::RepairReplica request{{}, group, 0, length.value, {}, bypass_cache, true};
  std::vector<std::pair<NodeId, PendingCall<calls::RepairReplica>>> asked;
  for (const auto& [node, closed] : answers) {
    if (closed) asked.emplace_back(node, PendingCall(directory_.peers(), node, request));
  }
  std::vector<NodeId> whole;
  for (auto& [node, one] : asked) {
    if (one.finish()) whole.push_back(node);
  }
  return whole;
}

std::vector<NodeId> Sealer::extend(GroupId group, const Answers& answers, RecordNo length) {
  std::vector<NodeId> long_enough;
  for (const auto& [node, closed] : answers) {
    if (!closed) continue;
    // Closing has synced a replica that was still open. Any other may be on a read-only drive, with
    // records that are only in the page cache. The repair call fails for such a replica.
    const bool is_durable = length == RecordNo() || (closed->was_open && closed->length >= length);
    const RecordNo from = std::min(closed->length, length);
    if (is_durable ||
        call_peer(directory_.peers(), node,
                  calls::RepairReplica{{}, group, from.value, length.value, {}, true, true}))
      long_enough.push_back(node);
  }
  return long_enough;
}

Status Sealer::add_replicas(GroupId group, uint64_t length, size_t count, bool may_be_damaged,
                            std::vector<NodeId> excluded, std::vector<NodeId>& whole) {
  Status failure = fail(Code::kUnavailable, "no other node can take a copy; see 'vdisk status'");
  if (whole.size() < count) directory_.refresh();
  while (whole.size() < count) {
    Replicas places;
    for (const NodeId node : whole) places.push_back({node, {}});
    add_places(directory_.node_states(), group.value, {SpacePriority::kCopy}, count, excluded,
               places);
    if (places.size() == whole.size()) return failure;
    std::vector<std::pair<NodeId, PendingCall<calls::RepairReplica>>> asked;
    for (const Replica& place : std::span(places).subspan(whole.size())) {
      // The cache is bypassed, since it may hold an earlier replica whose sync failed.
      asked.emplace_back(place.node,
                         PendingCall(directory_.peers(), place.node,
                                     calls::RepairReplica{{}, group, 0, length, {}, true}));
    }
    for (auto& [node, one] : asked) {
      const auto copied = one.finish();
      if (copied && copied->unrepairable > 0 && !may_be_damaged) {
        return fail(Code::kCorrupt,
                    "extent group {} was damaged before it was copied; check the drives",
                    format_id(group.value));
      }
      (copied ? whole : excluded).push_back(node);
      if (!copied)
        failure = fail(copied.is(Code::kNoSpace) ? Code::kNoSpace : Code::kUnavailable, "{}",
                       copied.error().message);
    }
  }
  return {};
}

Result<uint64_t> Sealer::commit(GroupId group, uint64_t length, const std::vector<NodeId>& whole) {
  auto sealed = map_.seal_on(group, length, whole);
  const NodeStates node_states = directory_.node_states();
  const auto is_good = [&](NodeId node) {
    const NodeState* const state = node_states.find(node);
    return state != nullptr && state->is_up && state->takes_data;
  };
  if (whole.size() != node_states.wanted_replicas() || !std::ranges::all_of(whole, is_good))
    suspects_.request_scan();
  return sealed;
}

Result<RecordNo> Sealer::seal(GroupId group, RecordNo from, const std::optional<Writer>& writer) {
  const auto written = writer ? std::optional(writer->written) : std::nullopt;
  const vdiskmap::GroupRecord record = VDISK_TRY(map_.get(group));
  if (record.sealed_at) return RecordNo{*record.sealed_at};
  Replicas replicas = record.replicas;
  // Step 1: close the replicas, and choose the length. The writer knows what it has acknowledged,
  // so it need not wait for one replica of three whose drive seems to hang.
  const std::vector<NodeId> slow = written ? directory_.slow_nodes() : std::vector<NodeId>();
  const auto is_slow = [&](const Replica& replica) {
    return std::ranges::count(slow, replica.node) > 0;
  };
  if (replicas.size() == vdiskmap::kMostCopies && std::ranges::count_if(replicas, is_slow) == 1)
    std::erase_if(replicas, is_slow);
  Answers answers = close_all(group, replicas, from);
  RecordNo length = VDISK_TRY(longest(group, answers, written));
  if (writer && writer->lacks_space)
    length = fit_to_free_space(answers, length, writer->acknowledged);

  // Step 2: bring the closed replicas to that length. After a failure, a node's page cache may hold
  // what its drive does not, so the verification then reads the drive.
  const bool was_routine = is_routine(record, answers, written);
  std::vector<NodeId> whole;
  const bool must_verify =
      length > RecordNo() && (!was_routine || length <= kLongestAlwaysVerified);
  if (must_verify) whole = verify(group, answers, length, !was_routine);
  const bool none_verified = must_verify && whole.empty();
  if (whole.empty()) whole = extend(group, answers, length);

  std::vector<NodeId> excluded;
  std::vector<NodeId> unheard;
  for (const Replica& replica : record.replicas) {
    const auto answer = std::ranges::find(answers, replica.node, &Answers::value_type::first);
    const bool is_silent = answer == answers.end() || answer->second.is(Code::kUnavailable);
    if (is_silent) excluded.push_back(replica.node);
    if (is_silent || answer->second.is(Code::kIo)) unheard.push_back(replica.node);
  }
  // Step 3: build more replicas if too few are whole. An empty group has nothing to lose.
  const size_t least = length == RecordNo() ? 1 : directory_.node_states().least_replicas();
  if (whole.size() < least) {
    const Status added = add_replicas(group, length.value, least, true, excluded, whole);
    if (!added)
      return fail_in("extent group " + format_id(group.value) + " has too few intact copies",
                     added.error());
  } else if (none_verified) {
    // A replica that was not heard may have the block that the others lack, so it stays listed.
    // Repairer repairs each replica when it can.
    whole.insert(whole.end(), unheard.begin(), unheard.end());
    for (const NodeId node : whole) suspects_.add(group, node);
  }
  // Step 4: one CAS records the length and the replicas that stay.
  return RecordNo{VDISK_TRY(commit(group, length.value, whole))};
}

Status Sealer::replicate_and_seal(GroupId group, uint64_t length) {
  const NodeStates node_states = directory_.node_states();
  std::vector<NodeId> whole{node_states.self};
  Status added = add_replicas(group, length, node_states.wanted_replicas(), false, {}, whole);
  if (whole.size() < node_states.least_replicas() || added.is(Code::kCorrupt)) return added;
  VDISK_TRY(commit(group, length, whole));
  return {};
}

}  // namespace vdisk::blockdev
