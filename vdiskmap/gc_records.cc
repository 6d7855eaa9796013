#include "vdiskmap/gc_records.h"

#include "vdiskmap/keys.h"
#include "vdiskmap/record_codec.h"

namespace vdisk::vdiskmap {
namespace {

using metastore::Version;

std::string key_of_gate(NodeId node) { return keys::with_id(keys::kGates, node.value); }

// As made, with a zero version, if it is absent.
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
  IntentStates gates;
  VDISK_TRY(store.for_each(keys::kGates, [&](const metastore::Entry& entry) -> Status {
    const auto gate = VDISK_TRY(decode_record<records::Gate>(entry));
    gates[{keys::id_in(entry.key)}] = {gate.open(), gate.members(), entry.version};
    return {};
  }));
  return gates;
}

Result<bool> has_intent(metastore::Store& store, NodeId node) {
  return VDISK_TRY(read_or_blank<records::Gate>(store, key_of_gate(node))).message.open();
}

// It always writes, so that a change which an earlier run has on its way can no longer land.
Status set_intent(metastore::Store& store, NodeId node, bool is_declared, uint64_t members) {
  while (true) {
    auto gate = VDISK_TRY(read_or_blank<records::Gate>(store, key_of_gate(node)));
    gate.message.set_open(is_declared);
    gate.message.set_members(members);
    auto replaced = replace(store, key_of_gate(node), gate.version, gate.message);
    if (replaced) return {};
    if (!replaced.is(Code::kConflict)) return Failure(std::move(replaced.error()));
  }
}

Result<GcLeaseRecord> read_gc_lease(metastore::Store& store) {
  const auto turn = VDISK_TRY(read_or_blank<records::GcLease>(store, std::string(keys::kTurn)));
  return GcLeaseRecord{{turn.message.node()}, turn.version};
}

Result<Version> take_gc_lease(metastore::Store& store, Version seen, NodeId node) {
  records::GcLease turn;
  turn.set_node(node.value);
  return replace(store, std::string(keys::kTurn), seen, turn);
}

}  // namespace vdisk::vdiskmap
