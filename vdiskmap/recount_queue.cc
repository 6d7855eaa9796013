#include "vdiskmap/recount_queue.h"

#include "vdiskmap/batch.h"
#include "vdiskmap/keys.h"
#include "vdiskmap/record_codec_internal.h"

namespace vdisk::vdiskmap {
namespace {

metastore::Mutation creation_of_note(uint64_t id, std::span<const GroupId> groups) {
  records::Recount message;
  for (const GroupId group : groups) message.add_groups(group.value);
  return metastore::Mutation::create_first(keys::with_id(keys::kRecounts, id),
                                           encode_record(message));
}

}  // namespace

metastore::Mutation RecountQueue::note_of_new(GroupId group) {
  return creation_of_note(group.value, {&group, 1});
}

Result<RecountNote> RecountQueue::add(std::vector<GroupId> groups) {
  const uint64_t id = VDISK_TRY(ids_.next_number());
  const metastore::Version version = VDISK_TRY(store_.apply(creation_of_note(id, groups)));
  return RecountNote{id, std::move(groups), version};
}

Result<std::vector<RecountNote>> RecountQueue::list() {
  std::vector<RecountNote> notes;
  VDISK_TRY(store_.for_each(keys::kRecounts, [&](const metastore::Entry& entry) -> Status {
    const auto message = VDISK_TRY(decode_record<records::Recount>(entry));
    RecountNote& note = notes.emplace_back(RecountNote{keys::id_in(entry.key), {}, entry.version});
    for (const uint64_t group : message.groups()) note.groups.push_back({group});
    return {};
  }));
  return notes;
}

Status RecountQueue::remove(std::span<const RecountNote> notes) {
  Batch removals(store_, Batch::Conflicts::kSkip);
  for (const RecountNote& note : notes) {
    VDISK_TRY(removals.add(
        metastore::Mutation::remove(keys::with_id(keys::kRecounts, note.id), note.version)));
  }
  return removals.flush();
}

}  // namespace vdisk::vdiskmap
