#include "vdiskmap/failed_sync_map.h"

#include "vdiskmap/keys.h"
#include "vdiskmap/record_codec_internal.h"

namespace vdisk::vdiskmap {
namespace {

Result<FailedSyncRecord> decode_failed_sync(const metastore::Entry& entry) {
  const auto message = VDISK_TRY(decode_record<records::FailedSync>(entry));
  return FailedSyncRecord{{message.group()}, {message.end()}, message.lost()};
}

std::string encode_failed_sync(const FailedSyncRecord& record) {
  records::FailedSync message;
  message.set_group(record.group.value);
  message.set_end(record.end.value);
  message.set_lost(record.is_lost);
  return encode_record(message);
}

}  // namespace

Result<FailedSyncMap::Entry> FailedSyncMap::update(DiskId disk,
                                                   const std::function<Status(Entry&)>& edit) {
  while (true) {
    metastore::Mutation mutation{keys::of_failed_sync(disk), {}, {}};
    Entry before;
    if (const auto stored = VDISK_TRY(store_.read(mutation.key))) {
      before = VDISK_TRY(decode_failed_sync(*stored));
      mutation.expected = stored->version;
    }
    Entry after = before;
    VDISK_TRY(edit(after));
    if (after == before) return after;
    if (after) mutation.value = encode_failed_sync(*after);
    auto applied = store_.apply(mutation);
    if (applied) return after;
    if (!applied.is(Code::kConflict)) return Failure(std::move(applied.error()));
  }
}

Result<std::map<DiskId, FailedSyncRecord>> FailedSyncMap::list() {
  std::map<DiskId, FailedSyncRecord> all;
  VDISK_TRY(store_.for_each(keys::kFailedSyncs, [&](const metastore::Entry& entry) -> Status {
    all[{keys::id_in(entry.key)}] = VDISK_TRY(decode_failed_sync(entry));
    return {};
  }));
  return all;
}

}  // namespace vdisk::vdiskmap
