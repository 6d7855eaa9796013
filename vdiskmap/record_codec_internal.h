// Reads and writes the messages of records.proto as metastore values. A value is one byte of format
// version and then the message.
#pragma once

#include <optional>
#include <string>

#include "base/text.h"
#include "metastore/store.h"
#include "vdiskmap/records.pb.h"
#include "vdiskmap/types.h"

namespace vdisk::vdiskmap {

inline constexpr char kRecordFormat = 1;

// A message, with the version that its key had when it was read.
template <typename Message>
struct Versioned {
  Message message;
  metastore::Version version;
};

template <typename Message>
std::string encode_record(const Message& message) {
  return kRecordFormat + message.SerializeAsString();
}

template <typename Message>
Result<Message> decode_record(const metastore::Entry& entry) {
  const std::string& bytes = entry.value;
  if (!bytes.empty() && static_cast<uint8_t>(bytes[0]) > kRecordFormat) {
    return fail(Code::kUnsupported, "metadata key {} is in a newer format; upgrade vdisk",
                quote(entry.key));
  }
  Message message;
  if (bytes.empty() || bytes[0] != kRecordFormat ||
      !message.ParseFromArray(bytes.data() + 1, static_cast<int>(bytes.size() - 1))) {
    return fail(Code::kCorrupt, "metadata key {} is damaged", quote(entry.key));
  }
  return message;
}

// Fails with kNotFound if the key is absent.
template <typename Message>
Result<Versioned<Message>> read_record(metastore::Store& store, const std::string& key) {
  const auto entry = VDISK_TRY(store.read(key));
  if (!entry) return fail(Code::kNotFound, "metadata key {} is missing", quote(key));
  auto message = VDISK_TRY(decode_record<Message>(*entry));
  return Versioned<Message>{std::move(message), entry->version};
}

// What edit_record() does with the key: leave it as it is, store the edited message, or delete it.
enum class Verdict : uint8_t { kKeep, kStore, kRemove };

// Reads the record, calls `edit(Message&) -> Result<Verdict>`, and commits the verdict by CAS. If
// another writer has changed the key meanwhile, it starts over, so `edit` may run several times.
// Returns the record as `edit` left it, or kNotFound if the key is absent.
template <typename Message, typename Edit>
Result<Message> edit_record(metastore::Store& store, const std::string& key, const Edit& edit) {
  while (true) {
    auto found = VDISK_TRY(read_record<Message>(store, key));
    const Verdict verdict = VDISK_TRY(edit(found.message));
    if (verdict == Verdict::kKeep) return std::move(found.message);
    metastore::Mutation mutation = metastore::Mutation::remove(key, found.version);
    if (verdict == Verdict::kStore) mutation.value = encode_record(found.message);
    auto applied = store.apply(mutation);
    if (applied) return std::move(found.message);
    if (!applied.is(Code::kConflict)) return Failure(std::move(applied.error()));
  }
}

// Passes on the result's error, except that kNotFound counts as success.
template <typename T>
Status unless_gone(const Result<T>& result) {
  if (result || result.is(Code::kNotFound)) return {};
  return Failure(result.error());
}

inline void set_root(records::Root& to, MapRoot root) {
  to.set_node(root.node.value);
  to.set_blocks(root.blocks);
}

inline MapRoot root_of(const records::Root& root) { return {{root.node()}, root.blocks()}; }

}  // namespace vdisk::vdiskmap
