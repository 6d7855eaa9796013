#include "blockdev/cluster/cluster_group_store.h"

#include "base/ids.h"
#include "blockdev/io/failed_syncs.h"

namespace vdisk::blockdev {

uint64_t ClusterGroupStore::free_space_for(SpacePriority priority) {
  if (priority == SpacePriority::kCopy)
    return free_space_.most(priority);  // gc's copying starts on this node.
  const NodeStates node_states = directory_.node_states();
  std::vector<uint64_t> free_by_node;
  for (const NodeState& node : node_states.nodes) {
    if (!node.takes_data || !node.report) continue;
    uint64_t& most = free_by_node.emplace_back();
    for (const calls::DriveReport& drive : node.report->drives) {
      most = std::max(
          most, priority == SpacePriority::kData ? drive.free_for_data : drive.free_for_trims);
    }
  }
  if (free_by_node.size() < node_states.least_replicas()) return free_space_.most(priority);
  std::ranges::sort(free_by_node, std::greater());
  return free_by_node[node_states.least_replicas() - 1];
}

Result<Replicas> ClusterGroupStore::place(SpacePriority priority,
                                          const std::vector<NodeId>& excluded) {
  directory_.refresh();
  const NodeStates node_states = directory_.node_states();
  const uint64_t seed = node_states.self.value + ++placed_;
  Replicas replicas;
  std::vector<NodeId> avoided = directory_.slow_nodes();
  avoided.insert(avoided.end(), excluded.begin(), excluded.end());
  const NodeState* const self = node_states.find(node_states.self);
  if (self != nullptr && self->takes_data && std::ranges::count(avoided, node_states.self) == 0) {
    if (const auto drive = free_space_.choose(priority); drive && (*drive)->check_writable())
      replicas.push_back({node_states.self, (*drive)->id()});
  }
  avoided.push_back(node_states.self);
  add_places(node_states, seed, {priority}, node_states.wanted_replicas(), avoided, replicas);
  add_places(node_states, seed, {priority}, node_states.least_replicas(), excluded, replicas);
  if (replicas.size() >= node_states.least_replicas()) return replicas;

  const auto could_have = [](const NodeState& node) { return node.takes_data && !node.is_up; };
  if (std::ranges::any_of(node_states.nodes, could_have) || !excluded.empty()) {
    return fail(Code::kUnavailable, "too few nodes answer to keep two copies; see 'vdisk status'");
  }
  return fail(
      Code::kNoSpace,
      "too few nodes have room for a copy; delete a disk or snapshot, or add a drive or node");
}

ReplicatedGroup::OnFailedSeal ClusterGroupStore::note_for(vdiskmap::DiskId disk, GroupId group) {
  return [this, disk, group](RecordNo acknowledged, bool may_have_metadata) {
    if (!disk) return;
    failed_syncs_.note(disk, group, acknowledged);
    // This publishes the note at once. Without the metastore, Cluster::tick does that later.
    if (may_have_metadata) best_effort(failed_syncs_.assess(disk));
  };
}

Result<std::shared_ptr<OpenGroup>> ClusterGroupStore::create(extentstore::GroupOrigin origin,
                                                             SpacePriority priority) {
  for (std::vector<NodeId> excluded;;) {
    const Replicas replicas = VDISK_TRY(place(priority, excluded));
    const GroupId id = VDISK_TRY(map_.add(replicas, {origin.author}, false));
    const auto began = directory_.now();
    std::vector<PendingCall<calls::Create>> asked;
    for (const Replica& replica : replicas) {
      asked.emplace_back(directory_.peers(), replica.node,
                         calls::Create{{}, id, replica.drive, origin, priority});
    }
    Replicas made;
    for (size_t i = 0; i < asked.size(); ++i) {
      if (asked[i].finish()) {
        made.push_back(replicas[i]);
        continue;
      }
      excluded.push_back(replicas[i].node);
      directory_.note_failure(replicas[i], began);
    }
    if (made == replicas) {
      if (made.size() < directory_.node_states().wanted_replicas())
        replica_server_.suspects().request_scan();
      auto group =
          std::make_shared<ReplicatedGroup>(directory_, replica_server_, sealer_, free_space_, id,
                                            replicas, note_for({origin.author}, id));
      const MutexLock lock(mutex_);
      std::erase_if(open_, [](const auto& entry) { return entry.second.expired(); });
      open_[id] = group;
      return group;
    }
    // If this fails, gc removes the group, since nothing refers to it.
    best_effort(remove_from_map_and_nodes(id, {made, {}, {}}));
  }
}

Result<std::unique_ptr<extentstore::PackedWriter>> ClusterGroupStore::create_packed() {
  const extentstore::Drive* const drive = VDISK_TRY(free_space_.choose(SpacePriority::kCopy));
  const GroupId id = VDISK_TRY(map_.add({{directory_.self(), drive->id()}}, {}, true));
  auto file = VDISK_TRY(drive->create_group(id, {}, extentstore::Encoding::kSlices));
  return std::make_unique<extentstore::PackedWriter>(std::move(file), drive->id());
}

Status ClusterGroupStore::seal(extentstore::PackedWriter& writer) {
  const uint64_t length = VDISK_TRY(writer.finish());
  return sealer_.replicate_and_seal(writer.id(), length);
}

// The kernel reports a failed writeback to the next sync, even if that comes from a new process. If
// the group's only replica has had one, no other replica can tell how long the group should be. So
// it counts as having lost writes.
Status ClusterGroupStore::check_only_replica(GroupId id) {
  const vdiskmap::GroupRecord record = VDISK_TRY(map_.get(id));
  const Replica* const own = replica_on(directory_.self(), record.replicas);
  if (record.sealed_at || !record.author || record.replicas.size() > 1 || own == nullptr ||
      replica_server_.writer(id))
    return {};
  const auto replica = replica_server_.files().get(id, own->drive);
  const extentstore::BoundedWait bounded;
  if (replica && (*replica)->file->sync().is(Code::kIo))
    failed_syncs_.note(record.author, id, {UINT64_MAX});
  return {};
}

Result<std::vector<extentstore::RecordLabel>> ClusterGroupStore::recover(GroupId id,
                                                                         RecordNo from) {
  VDISK_TRY(check_only_replica(id));
  const RecordNo end = VDISK_TRY(sealer_.seal(id, from, std::nullopt));
  Result<std::vector<extentstore::RecordLabel>> labels;
  if (end <= from) return labels;
  // Any replica can list the records. Readable replicas are asked first, starting with this node's.
  Replicas replicas = VDISK_TRY(map_.get(id)).replicas;
  const NodeStates node_states = directory_.node_states();
  std::ranges::sort(replicas, {}, [&](const Replica& replica) {
    return std::pair(state_of(node_states, replica, {}) < ReplicaState::kLeaving,
                     replica.node != node_states.self);
  });
  for (const Replica& replica : replicas) {
    auto found = call_peer(directory_.peers(), replica.node,
                           calls::Labels{{}, id, replica.drive, from, end});
    if (found) return found;
    if (!labels.is(Code::kUnavailable)) labels = std::move(found);
  }
  return labels;
}

Status ClusterGroupStore::seal_abandoned(GroupId id) {
  VDISK_TRY(recover(id, {}));
  return {};
}

Result<GroupStore::Removal> ClusterGroupStore::remove(const GcLease& /*lease*/, GroupId id,
                                                      const vdiskmap::GroupRecord& record) {
  VDISK_TRY(remove_from_map_and_nodes(id, record));
  return Removal();
}

Status ClusterGroupStore::remove_from_map_and_nodes(GroupId id,
                                                    const vdiskmap::GroupRecord& record) {
  sources_.erase(id);
  VDISK_TRY(map_.remove(id));
  std::vector<PendingCall<calls::RemoveUnlisted>> asked;
  for (const Replica& replica : record.replicas)
    asked.emplace_back(directory_.peers(), replica.node, calls::RemoveUnlisted{{}, id});
  // A node that misses the call removes the file when its Repairer next scans the group map.
  for (auto& one : asked) {
    if (!one.finish()) replica_server_.suspects().request_scan();
  }
  return {};
}

Result<std::shared_ptr<const GroupSource>> ClusterGroupStore::reader(const ReadPermit& /*permit*/,
                                                                     GroupId id) {
  if (auto cached = sources_.get(id)) return std::move(*cached);
  const vdiskmap::GroupRecord record = VDISK_TRY(map_.get(id));
  MutexLock lock(mutex_);
  std::shared_ptr<const GroupSource> made = std::make_shared<ReplicatedSource>(
      read_state_, store_, id, record,
      open_.contains(id) ? open_.at(id) : std::weak_ptr<ReplicatedGroup>());
  lock.unlock();
  sources_.put(id, made, 1);
  return made;
}

Result<uint64_t> ClusterGroupStore::bytes(GroupId id, const vdiskmap::GroupRecord& record) {
  if (record.sealed_at) return bytes_of(record, *record.sealed_at);
  const Replica* const own = replica_on(directory_.self(), record.replicas);
  const auto drive = free_space_.drives().find(own != nullptr ? own->drive : DriveId());
  return drive ? (*drive)->group_bytes(id).value_or(0) : 0;
}

Result<GroupStore::Checked> ClusterGroupStore::check(GroupId id,
                                                     const vdiskmap::GroupRecord& record,
                                                     const Pace& pace) {
  Checked checked;
  if (!record.sealed_at) return checked;
  VDISK_TRY(pace(0, true));
  std::vector<PendingCall<calls::RepairReplica>> asked;
  for (const Replica& replica : record.replicas) {
    asked.emplace_back(directory_.peers(), replica.node,
                       calls::RepairReplica{{}, id, 0, 0, {}, true, true});
  }
  for (auto& one : asked) {
    const auto repaired = one.finish();
    if (repaired) checked.repaired += repaired->fetched;
    if (repaired || repaired.is(Code::kNotFound)) continue;
    checked.warnings.push_back(fmt::format("a copy of extent group {} was not checked: {}",
                                           format_id(id.value), repaired.error().message));
  }
  return checked;
}

Result<std::vector<std::string>> ClusterGroupStore::stray_files() {
  std::vector<std::string> strays;
  for (const extentstore::Drive* drive : free_space_.drives().all()) {
    if (!drive->health()) continue;
    const auto files = VDISK_TRY(drive->list_groups());
    for (const auto& [path, id] : files) {
      if (!id) strays.push_back(path);
    }
  }
  return strays;
}

}  // namespace vdisk::blockdev
