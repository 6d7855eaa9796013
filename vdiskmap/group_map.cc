#include "vdiskmap/group_map.h"

#include <algorithm>
#include <set>

#include "vdiskmap/batch.h"
#include "vdiskmap/keys.h"
#include "vdiskmap/record_codec_internal.h"
#include "vdiskmap/recount_queue.h"

namespace vdisk::vdiskmap {
namespace {

GroupRecord record_of(const records::Group& group) {
  GroupRecord record{{}, {}, {group.author()}, group.packed()};
  for (const auto& replica : group.replicas()) {
    record.replicas.push_back({{replica.node()}, {replica.drive()}});
  }
  if (group.sealed()) record.sealed_at = group.length();
  if (const records::GroupUsage& usage = group.usage(); group.has_usage()) {
    record.usage = {
        usage.bytes(),       usage.mapped_blocks(), usage.needed_blocks(),     usage.needed_bytes(),
        usage.data_bytes(),  usage.dedup_stamp(),   usage.compression_stamp(), usage.extents(),
        usage.lost_extents()};
  }
  return record;
}

void set_usage(records::GroupUsage& to, const GroupUsage& usage) {
  to.set_bytes(usage.bytes);
  to.set_mapped_blocks(usage.mapped_blocks);
  to.set_needed_blocks(usage.needed_blocks);
  to.set_needed_bytes(usage.needed_bytes);
  to.set_data_bytes(usage.data_bytes);
  to.set_dedup_stamp(usage.dedup_stamp);
  to.set_compression_stamp(usage.compression_stamp);
  to.set_extents(usage.extents);
  to.set_lost_extents(usage.has_lost_extents);
}

void set_replicas(records::Group& group, const std::vector<Replica>& replicas) {
  group.clear_replicas();
  for (const Replica& replica : replicas) {
    auto& added = *group.add_replicas();
    added.set_node(replica.node.value);
    added.set_drive(replica.drive.value);
  }
}

Failure copies_changed() {
  return fail(Code::kConflict, "an extent group's copies changed meanwhile");
}

}  // namespace

Result<GroupId> GroupMap::add(const std::vector<Replica>& replicas, DiskId author, bool is_packed) {
  const GroupId id = VDISK_TRY(ids_.next<GroupId>());
  records::Group group;
  group.set_author(author.value);
  group.set_packed(is_packed);
  set_replicas(group, replicas);
  Batch batch(store_);
  VDISK_TRY(batch.add(metastore::Mutation::create_first(keys::of(id), encode_record(group))));
  if (VDISK_TRY(format_.writes_version2())) VDISK_TRY(batch.add(RecountQueue::note_of_new(id)));
  VDISK_TRY(batch.flush());
  return id;
}

Status GroupMap::edit_usage(std::vector<GroupId> groups,
                            const std::function<void(GroupId, GroupRecord&)>& edit) {
  while (!groups.empty()) {
    std::vector<std::string> wanted;
    for (const GroupId id : groups) wanted.push_back(keys::of(id));
    std::set<GroupId> unwritten;
    Batch batch(store_, Batch::Conflicts::kSkip);
    VDISK_TRY(read_each(
        store_, wanted, [&](size_t at, const std::optional<metastore::Entry>& entry) -> Status {
          if (!entry) return {};
          auto group = VDISK_TRY(decode_record<records::Group>(*entry));
          GroupRecord record = record_of(group);
          const std::optional<GroupUsage> before = record.usage;
          const GroupId id = groups[at];
          edit(id, record);
          if (!record.usage || record.usage == before) return {};
          set_usage(*group.mutable_usage(), *record.usage);
          unwritten.insert(id);
          return batch.add(
              metastore::Mutation::cas(entry->key, entry->version, encode_record(group)),
              [&unwritten, id](metastore::Version) { unwritten.erase(id); });
        }));
    VDISK_TRY(batch.flush());
    groups.assign(unwritten.begin(), unwritten.end());
  }
  return {};
}

Result<GroupRecord> GroupMap::get(GroupId id) {
  const auto group = VDISK_TRY(read_record<records::Group>(store_, keys::of(id))).message;
  return record_of(group);
}

Status GroupMap::remove(GroupId id) {
  return unless_gone(edit_record<records::Group>(
      store_, keys::of(id),
      [](const records::Group&) -> Result<Verdict> { return Verdict::kRemove; }));
}

Result<std::map<GroupId, GroupRecord>> GroupMap::list(GroupId after, size_t limit) {
  const auto page = VDISK_TRY(store_.scan(keys::kGroups, keys::of(after), limit));
  std::map<GroupId, GroupRecord> groups;
  for (const metastore::Entry& entry : page)
    groups[{keys::id_in(entry.key)}] = record_of(VDISK_TRY(decode_record<records::Group>(entry)));
  return groups;
}

Status GroupMap::for_each(const std::function<Status(GroupId, const GroupRecord&)>& visit) {
  return store_.for_each(keys::kGroups, [&](const metastore::Entry& entry) -> Status {
    const auto group = VDISK_TRY(decode_record<records::Group>(entry));
    return visit({keys::id_in(entry.key)}, record_of(group));
  });
}

Status GroupMap::seal(GroupId id, uint64_t length) {
  VDISK_TRY(edit_record<records::Group>(
      store_, keys::of(id), [&](records::Group& group) -> Result<Verdict> {
        if (group.sealed() && group.length() == length) return Verdict::kKeep;
        if (group.sealed()) return fail(Code::kFenced, "another owner sealed the disk's journal");
        group.set_sealed(true);
        group.set_length(length);
        return Verdict::kStore;
      }));
  return {};
}

Result<uint64_t> GroupMap::seal_on(GroupId id, uint64_t length, const std::vector<NodeId>& nodes) {
  const auto sealed = VDISK_TRY(edit_record<records::Group>(
      store_, keys::of(id), [&](records::Group& group) -> Result<Verdict> {
        if (group.sealed()) return Verdict::kKeep;
        std::vector<Replica> replicas = record_of(group).replicas;
        std::erase_if(replicas, [&](const Replica& replica) {
          return std::ranges::count(nodes, replica.node) == 0;
        });
        if (replicas.size() != nodes.size()) return copies_changed();
        set_replicas(group, replicas);
        group.set_sealed(true);
        group.set_length(length);
        return Verdict::kStore;
      }));
  return sealed.length();
}

Status GroupMap::add_replica(GroupId id, Replica replica, NodeId instead_of, uint64_t length) {
  VDISK_TRY(edit_record<records::Group>(
      store_, keys::of(id), [&](records::Group& group) -> Result<Verdict> {
        std::vector<Replica> replicas = record_of(group).replicas;
        std::erase_if(replicas, [&](const Replica& other) {
          return other.node == instead_of || other.node == replica.node;
        });
        if (group.sealed() && (replicas.size() >= kMostCopies || group.length() > length))
          return copies_changed();
        replicas.push_back(replica);
        set_replicas(group, replicas);
        return Verdict::kStore;
      }));
  return {};
}

Status GroupMap::drop_replica(GroupId id, NodeId node, size_t least) {
  VDISK_TRY(edit_record<records::Group>(
      store_, keys::of(id), [&](records::Group& group) -> Result<Verdict> {
        std::vector<Replica> replicas = record_of(group).replicas;
        std::erase_if(replicas, [&](const Replica& other) { return other.node == node; });
        if (replicas.size() < least) return copies_changed();
        set_replicas(group, replicas);
        return Verdict::kStore;
      }));
  return {};
}

}  // namespace vdisk::vdiskmap
