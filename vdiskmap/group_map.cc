#include "vdiskmap/group_map.h"

#include <algorithm>

#include "vdiskmap/keys.h"
#include "vdiskmap/record_codec_internal.h"

namespace vdisk::vdiskmap {
namespace {

GroupRecord record_of(const records::Group& group) {
  GroupRecord record{{}, {}, {group.author()}, group.packed()};
  for (const auto& replica : group.replicas()) {
    record.replicas.push_back({{replica.node()}, {replica.drive()}});
  }
  if (group.sealed()) record.sealed_at = group.length();
  return record;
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
  VDISK_TRY(store_.apply(metastore::Mutation::create_first(keys::of(id), encode_record(group))));
  return id;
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
