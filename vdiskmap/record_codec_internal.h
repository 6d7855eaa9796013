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

// For an absent key, this returns an empty message with a zero version, which replace_record()
// accepts.
template <typename Message>
Result<Versioned<Message>> read_or_blank(metastore::Store& store, const std::string& key) {
  auto found = read_record<Message>(store, key);
  return found.is(Code::kNotFound) ? Versioned<Message>() : found;
}

template <typename Message>
Result<metastore::Version> replace_record(metastore::Store& store, std::string key,
                                          metastore::Version seen, const Message& message) {
  return store.apply({std::move(key),
                      seen == metastore::Version() ? std::nullopt : std::optional(seen),
                      encode_record(message)});
}

// Reads any number of keys, in batches. It calls `visit(position, optional entry) -> Status` for
// each, in order.
template <typename Visit>
Status read_each(metastore::Store& store, std::span<const std::string> wanted, const Visit& visit) {
  constexpr size_t kAtOnce = 256;
  for (size_t first = 0; first < wanted.size(); first += kAtOnce) {
    auto found = store.read_batch(wanted.subspan(first, std::min(kAtOnce, wanted.size() - first)));
    for (size_t i = 0; i < found.size(); ++i) {
      const auto entry = VDISK_TRY(std::move(found[i]));
      VDISK_TRY(visit(first + i, entry));
    }
  }
  return {};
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

inline void set_range(records::IdRange& to, IdRange range) {
  to.set_first(range.first);
  to.set_count(range.count);
}
inline IdRange range_of(const records::IdRange& range) { return {range.first(), range.count()}; }
inline std::vector<IdRange> ranges_of(
    const google::protobuf::RepeatedPtrField<records::IdRange>& stored) {
  std::vector<IdRange> ranges;
  for (const records::IdRange& range : stored) ranges.push_back(range_of(range));
  return ranges;
}

inline void set_ancestry(records::Ancestry& to, const Ancestry& ancestry) {
  to.clear_sources();
  for (const Author& source : ancestry.sources) {
    to.add_sources(source.disk.value);
    to.add_sources(source.generation.value);
  }
  to.set_incomplete(!ancestry.is_complete);
  to.set_receiving(ancestry.is_receiving);
}
inline Ancestry ancestry_of(const records::Ancestry& stored) {
  Ancestry ancestry{{}, !stored.incomplete(), stored.receiving()};
  for (int at = 0; at + 2 <= stored.sources_size(); at += 2)
    ancestry.sources.push_back({{stored.sources(at)}, {stored.sources(at + 1)}});
  return ancestry;
}

}  // namespace vdisk::vdiskmap
