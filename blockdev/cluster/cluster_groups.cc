#include "blockdev/cluster/cluster_groups.h"

#include "base/ids.h"
#include "blockdev/io/failed_syncs.h"

namespace vdisk::blockdev {

uint64_t ClusterGroups::room_for(Claim claim) {
  if (claim == Claim::kCopy) return room_.most(claim);  // gc's copy starts on this node.
  const Census census = roster_.census();
  std::vector<uint64_t> rooms;
  for (const NodeState& node : census.nodes) {
    if (!node.takes_data || !node.report) continue;
    uint64_t& most = rooms.emplace_back();
    for (const calls::DriveReport& drive : node.report->drives) {
      most = std::max(most, claim == Claim::kData ? drive.room_for_data : drive.room_for_trims);
    }
  }
  if (rooms.size() < census.least_copies()) return room_.most(claim);
  std::ranges::sort(rooms, std::greater());
  return rooms[census.least_copies() - 1];
}

Result<Replicas> ClusterGroups::place(Claim claim, const std::vector<NodeId>& shunned) {
  roster_.refresh();
  const Census census = roster_.census();
  const uint64_t seed = census.self.value + ++placed_;
  Replicas replicas;
  std::vector<NodeId> avoided = roster_.slow_nodes();
  avoided.insert(avoided.end(), shunned.begin(), shunned.end());
  const NodeState* const self = census.find(census.self);
  if (self != nullptr && self->takes_data && std::ranges::count(avoided, census.self) == 0) {
    if (const auto drive = room_.choose(claim); drive && (*drive)->check_writable())
      replicas.push_back({census.self, (*drive)->id()});
  }
  avoided.push_back(census.self);
  add_places(census, seed, {claim}, census.wanted_copies(), avoided, replicas);
  add_places(census, seed, {claim}, census.least_copies(), shunned, replicas);
  if (replicas.size() >= census.least_copies()) return replicas;

  const auto could_have = [](const NodeState& node) { return node.takes_data && !node.is_up; };
  if (std::ranges::any_of(census.nodes, could_have) || !shunned.empty()) {
    return fail(Code::kUnavailable, "too few nodes answer to keep two copies; see 'vdisk status'");
  }
  return fail(
      Code::kNoSpace,
      "too few nodes have room for a copy; delete a disk or snapshot, or add a drive or node");
}

CopiedGroup::OnFailedSeal ClusterGroups::note_for(vdiskmap::DiskId disk, GroupId group) {
  return [this, disk, group](RecordNo acknowledged, bool may_have_metadata) {
    if (!disk) return;
    failed_syncs_.note(disk, group, acknowledged);
    // Otherwise the note is published in the background.
    if (may_have_metadata) best_effort(failed_syncs_.assess(disk, map_));
  };
}

Result<std::shared_ptr<OpenGroup>> ClusterGroups::create(extentstore::GroupOrigin origin,
                                                         Claim claim) {
  for (std::vector<NodeId> shunned;;) {
    const Replicas replicas = VDISK_TRY(place(claim, shunned));
    const GroupId id = VDISK_TRY(map_.add(replicas, {origin.stream}, false));
    const auto began = roster_.now();
    std::vector<Asked<calls::Create>> asked;
    for (const Replica& replica : replicas) {
      asked.emplace_back(roster_.peers(), replica.node,
                         calls::Create{{}, id, replica.drive, origin, claim});
    }
    Replicas made;
    for (size_t i = 0; i < asked.size(); ++i) {
      if (asked[i].finish()) {
        made.push_back(replicas[i]);
        continue;
      }
      shunned.push_back(replicas[i].node);
      roster_.note_failure(replicas[i], began);
    }
    if (made == replicas) {
      auto group = std::make_shared<CopiedGroup>(roster_, keeper_, sealer_, room_, id, replicas,
                                                 note_for({origin.stream}, id));
      const std::lock_guard lock(mutex_);
      std::erase_if(open_, [](const auto& entry) { return entry.second.expired(); });
      open_[id] = group;
      return group;
    }
    best_effort(remove(id, {made, {}, {}}));  // Or else gc does.
  }
}

Result<std::unique_ptr<extentstore::PackedWriter>> ClusterGroups::create_packed() {
  const extentstore::Drive* const drive = VDISK_TRY(room_.choose(Claim::kCopy));
  const GroupId id = VDISK_TRY(map_.add({{roster_.self(), drive->id()}}, {}, true));
  auto file = VDISK_TRY(drive->create_group(id, {}, extentstore::Encoding::kSlices));
  return std::make_unique<extentstore::PackedWriter>(std::move(file), drive->id());
}

Status ClusterGroups::seal(extentstore::PackedWriter& writer) {
  const uint64_t length = VDISK_TRY(writer.finish());
  return sealer_.copy_and_seal(writer.id(), length);
}

// The kernel keeps a failed writeback that no process has heard of for the next sync. No other copy
// can then say how long the group should be, so it counts as cut short.
Status ClusterGroups::check_only_copy(GroupId id) {
  const vdiskmap::GroupRecord record = VDISK_TRY(map_.get(id));
  const Replica* const own = replica_on(roster_.self(), record.replicas);
  if (record.sealed_at || !record.author || record.replicas.size() > 1 || own == nullptr ||
      keeper_.writer(id))
    return {};
  const auto copy = keeper_.file(id, own->drive);
  const extentstore::BoundedWait bounded;
  if (copy && (*copy)->file->sync().is(Code::kIo))
    failed_syncs_.note(record.author, id, {UINT64_MAX});
  return {};
}

Result<std::vector<extentstore::RecordLabel>> ClusterGroups::recover(GroupId id, RecordNo from) {
  VDISK_TRY(check_only_copy(id));
  const RecordNo end = VDISK_TRY(sealer_.seal(id, from, std::nullopt));
  Result<std::vector<extentstore::RecordLabel>> labels;
  if (end <= from) return labels;
  Replicas replicas = VDISK_TRY(map_.get(id)).replicas;
  const Census census = roster_.census();
  std::ranges::sort(replicas, {}, [&](const Replica& replica) {
    return std::pair(state_of(census, replica, {}) < CopyState::kLeaving,
                     replica.node != census.self);
  });
  for (const Replica& replica : replicas) {
    auto found =
        ask(roster_.peers(), replica.node, calls::Labels{{}, id, replica.drive, from, end});
    if (found) return found;
    if (!labels.is(Code::kUnavailable)) labels = std::move(found);
  }
  return labels;
}

Status ClusterGroups::remove(GroupId id, const vdiskmap::GroupRecord& record) {
  sources_.erase(id);
  VDISK_TRY(map_.remove(id));
  std::vector<Asked<calls::Sweep>> asked;
  for (const Replica& replica : record.replicas)
    asked.emplace_back(roster_.peers(), replica.node, calls::Sweep{{}, id});
  for (auto& one : asked) best_effort(one.finish());  // Or else its healer does.
  return {};
}

Result<std::shared_ptr<const GroupSource>> ClusterGroups::reader(GroupId id) {
  if (auto cached = sources_.get(id)) return std::move(*cached);
  const vdiskmap::GroupRecord record = VDISK_TRY(map_.get(id));
  std::unique_lock lock(mutex_);
  std::shared_ptr<const GroupSource> made = std::make_shared<CopiedSource>(
      reading_, store_, id, record,
      open_.contains(id) ? open_.at(id) : std::weak_ptr<CopiedGroup>());
  lock.unlock();
  sources_.put(id, made, 1);
  return made;
}

Result<uint64_t> ClusterGroups::bytes(GroupId id, const vdiskmap::GroupRecord& record) {
  if (record.sealed_at) return bytes_of(record, *record.sealed_at);
  const Replica* const own = replica_on(roster_.self(), record.replicas);
  const auto drive = room_.drives().find(own != nullptr ? own->drive : DriveId());
  return drive ? (*drive)->group_bytes(id).value_or(0) : 0;
}

Result<Groups::Checked> ClusterGroups::check(GroupId id, const vdiskmap::GroupRecord& record,
                                             const Pace& pace) {
  Checked checked;
  if (!record.sealed_at) return checked;
  VDISK_TRY(pace(0, true));
  std::vector<Asked<calls::Mend>> asked;
  for (const Replica& replica : record.replicas) {
    asked.emplace_back(roster_.peers(), replica.node, calls::Mend{{}, id, 0, 0, {}, true, true});
  }
  for (auto& one : asked) {
    const auto mended = one.finish();
    if (mended) checked.repaired += mended->fetched;
    if (mended || mended.is(Code::kNotFound)) continue;
    checked.warnings.push_back(fmt::format("a copy of extent group {} was not checked: {}",
                                           format_id(id.value), mended.error().message));
  }
  return checked;
}

Result<std::vector<std::string>> ClusterGroups::stray_files() {
  std::vector<std::string> strays;
  for (const extentstore::Drive* drive : room_.drives().all()) {
    if (!drive->health()) continue;
    const auto files = VDISK_TRY(drive->list_groups());
    for (const auto& [path, id] : files) {
      if (!id) strays.push_back(path);
    }
  }
  return strays;
}

}  // namespace vdisk::blockdev
