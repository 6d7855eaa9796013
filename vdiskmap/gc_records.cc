#include "vdiskmap/gc_records.h"

#include "vdiskmap/keys.h"
#include "vdiskmap/record_codec_internal.h"

namespace vdisk::vdiskmap {
namespace {

using metastore::Version;

// For an absent key, this returns an empty message with a zero version, which replace() accepts.
template <typename Message>
Result<Versioned<Message>> read_or_blank(metastore::Store& store, const std::string& key) {
  auto found = read_record<Message>(store, key);
  return found.is(Code::kNotFound) ? Versioned<Message>() : found;
}

template <typename Message>
Result<Version> replace(metastore::Store& store, std::string key, Version seen,
                        const Message& message) {
  return store.apply({std::move(key), seen == Version() ? std::nullopt : std::optional(seen),
                      encode_record(message)});
}

}  // namespace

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
    auto replaced = replace(store, keys::of_intent(node), intent.version, intent.message);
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
  return replace(store, std::string(keys::kGcLease), seen, lease);
}

}  // namespace vdisk::vdiskmap
