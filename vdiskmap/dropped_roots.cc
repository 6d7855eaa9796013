#include "vdiskmap/dropped_roots.h"

#include "vdiskmap/keys.h"
#include "vdiskmap/record_codec_internal.h"

namespace vdisk::vdiskmap {
namespace {

std::string encode_dropped(const DroppedRoot& dropped) {
  records::DroppedRoot message;
  message.set_snapshot(dropped.snapshot);
  set_root(*message.mutable_root(), dropped.root);
  message.set_branch(dropped.branch.value);
  message.set_generation(dropped.generation.value);
  if (dropped.ancestry) set_ancestry(*message.mutable_ancestry(), *dropped.ancestry);
  for (const IdRange& range : dropped.abandoned) set_range(*message.add_abandoned(), range);
  message.set_begun(dropped.is_begun);
  return encode_record(message);
}

Result<StoredDroppedRoot> decode_dropped(const metastore::Entry& entry) {
  const auto message = VDISK_TRY(decode_record<records::DroppedRoot>(entry));
  return StoredDroppedRoot{
      {{keys::id_in(entry.key)},
       message.snapshot(),
       root_of(message.root()),
       {message.branch()},
       {message.generation()},
       message.has_ancestry() ? std::optional(ancestry_of(message.ancestry())) : std::nullopt,
       ranges_of(message.abandoned()),
       message.begun()},
      keys::second_id_in(entry.key),
      entry.version};
}

}  // namespace

Status DroppedRoots::add(const DroppedRoot& dropped) {
  Batch batch(store_);
  VDISK_TRY(add(dropped, batch));
  return batch.flush();
}

Status DroppedRoots::add(const DroppedRoot& dropped, Batch& batch) {
  if (!dropped.root.node && !dropped.ancestry && dropped.abandoned.empty()) return {};
  if (!VDISK_TRY(format_.writes_version2())) return {};
  const uint64_t id = VDISK_TRY(ids_.next_number());
  return batch.add(metastore::Mutation::create_first(keys::of_dropped_root(dropped.disk, id),
                                                     encode_dropped(dropped)));
}

Status DroppedRoots::for_each(const Visit& visit) {
  return for_each_in(keys::kDroppedRoots, visit);
}

Status DroppedRoots::for_each_of(DiskId disk, const Visit& visit) {
  return for_each_in(keys::with_id(keys::kDroppedRoots, disk.value), visit);
}

Status DroppedRoots::for_each_in(std::string_view prefix, const Visit& visit) {
  return store_.for_each(prefix, [&](const metastore::Entry& entry) -> Status {
    StoredDroppedRoot dropped = VDISK_TRY(decode_dropped(entry));
    return visit(std::move(dropped));
  });
}

Result<bool> DroppedRoots::is_empty() {
  return VDISK_TRY(store_.scan(keys::kDroppedRoots, "", 1)).empty();
}

metastore::Mutation DroppedRoots::replacement(const StoredDroppedRoot& changed) {
  return metastore::Mutation::cas(keys::of_dropped_root(changed.disk, changed.id), changed.version,
                                  encode_dropped(changed));
}

metastore::Mutation DroppedRoots::removal(const StoredDroppedRoot& dropped) {
  return metastore::Mutation::remove(keys::of_dropped_root(dropped.disk, dropped.id),
                                     dropped.version);
}

}  // namespace vdisk::vdiskmap
