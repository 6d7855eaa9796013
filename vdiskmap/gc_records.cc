#include "vdiskmap/gc_records.h"

#include "vdiskmap/keys.h"
#include "vdiskmap/record_codec_internal.h"

namespace vdisk::vdiskmap {

using metastore::Version;

Result<IntentStates> read_intents(metastore::Store& store) {
  IntentStates intents;
  VDISK_TRY(store.for_each(keys::kIntents, [&](const metastore::Entry& entry) -> Status {
    const auto intent = VDISK_TRY(decode_record<records::SharingIntent>(entry));
    intents[{keys::id_in(entry.key)}] = {intent.open(), intent.members(), entry.version};
    return {};
  }));
  return intents;
}

Result<bool> has_intent(metastore::Store& store, NodeId node) {
  return VDISK_TRY(read_or_blank<records::SharingIntent>(store, keys::of_intent(node)))
      .message.open();
}

Status set_intent(metastore::Store& store, NodeId node, bool is_declared,
                  uint64_t membership_epoch) {
  while (true) {
    auto intent = VDISK_TRY(read_or_blank<records::SharingIntent>(store, keys::of_intent(node)));
    intent.message.set_open(is_declared);
    intent.message.set_members(membership_epoch);
    auto replaced = replace_record(store, keys::of_intent(node), intent.version, intent.message);
    if (replaced) return {};
    if (!replaced.is(Code::kConflict)) return Failure(std::move(replaced.error()));
  }
}

Result<GcLeaseRecord> read_gc_lease(metastore::Store& store) {
  const auto lease = VDISK_TRY(read_or_blank<records::GcLease>(store, std::string(keys::kGcLease)));
  return GcLeaseRecord{{lease.message.node()}, lease.version};
}

Result<Version> take_gc_lease(metastore::Store& store, Version seen, NodeId node) {
  records::GcLease lease;
  lease.set_node(node.value);
  return replace_record(store, std::string(keys::kGcLease), seen, lease);
}

Result<StoredTotals> read_space_totals(metastore::Store& store) {
  const auto [totals, version] =
      VDISK_TRY(read_or_blank<records::SpaceTotals>(store, std::string(keys::kSpaceTotals)));
  return StoredTotals{{totals.live(), totals.garbage(), totals.writers(), totals.groupless_blocks(),
                       totals.fingerprints_to_check(), totals.next_fingerprint()},
                      version};
}

Status write_space_totals(metastore::Store& store, StoredTotals& totals) {
  records::SpaceTotals message;
  message.set_live(totals.live);
  message.set_garbage(totals.garbage);
  message.set_writers(totals.writers);
  message.set_groupless_blocks(totals.groupless_blocks);
  message.set_fingerprints_to_check(totals.fingerprints_to_check);
  message.set_next_fingerprint(totals.next_fingerprint);
  const auto written =
      replace_record(store, std::string(keys::kSpaceTotals), totals.version, message);
  if (written.is(Code::kConflict))
    return fail(Code::kBusy, "another node has taken the pass over; try again");
  totals.version = VDISK_TRY(written);
  return {};
}

}  // namespace vdisk::vdiskmap
