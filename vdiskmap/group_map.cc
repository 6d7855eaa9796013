#include "vdiskmap/group_map.h"

#include "vdiskmap/keys.h"
#include "vdiskmap/record_codec.h"

namespace vdisk::vdiskmap {

Result<GroupId> GroupMap::add(const std::vector<Replica>& replicas, DiskId author) {
  const GroupId id = VDISK_TRY(ids_.next<GroupId>());
  records::Group group;
  group.set_author(author.value);
  for (const Replica& replica : replicas) {
    auto& added = *group.add_replicas();
    added.set_node(replica.node.value);
    added.set_drive(replica.drive.value);
  }
  VDISK_TRY(store_.apply(metastore::Mutation::create(keys::of(id), encode_record(group))));
  return id;
}

Result<GroupRecord> GroupMap::get(GroupId id) {
  const auto group = VDISK_TRY(read_record<records::Group>(store_, keys::of(id))).message;
  GroupRecord record{{}, {}, {group.author()}};
  for (const auto& replica : group.replicas()) {
    record.replicas.push_back({{replica.node()}, {replica.drive()}});
  }
  if (group.sealed()) record.sealed_at = RecordNo{group.length()};
  return record;
}

Status GroupMap::seal(GroupId id, RecordNo length) {
  VDISK_TRY(edit_record<records::Group>(
      store_, keys::of(id), [&](records::Group& group) -> Result<Verdict> {
        if (group.sealed() && group.length() == length.value) return Verdict::kKeep;
        if (group.sealed()) return fail(Code::kFenced, "another owner sealed the disk's journal");
        group.set_sealed(true);
        group.set_length(length.value);
        return Verdict::kStore;
      }));
  return {};
}

}  // namespace vdisk::vdiskmap
