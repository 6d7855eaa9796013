#include "vdiskmap/fingerprint_index.h"

#include "vdiskmap/keys.h"
#include "vdiskmap/record_codec_internal.h"

namespace vdisk::vdiskmap {

using metastore::Mutation;

Result<FingerprintIndex::Hint> FingerprintIndex::find(uint64_t fingerprint) {
  const auto found = read_record<records::Fingerprint>(store_, keys::of_fingerprint(fingerprint));
  VDISK_TRY(unless_gone(found));
  return found ? Hint{{found->message.extent()}, found->version} : Hint();
}

Mutation FingerprintIndex::replacement(uint64_t fingerprint, const Hint& found, ExtentId extent) {
  records::Fingerprint message;
  message.set_extent(extent.value);
  return {keys::of_fingerprint(fingerprint), found.version, encode_record(message)};
}

Status FingerprintIndex::prune(const std::function<Result<bool>(ExtentId)>& is_gone) {
  Batch removals(store_, Batch::Conflicts::kSkip);
  VDISK_TRY(store_.for_each(keys::kFingerprints, [&](const metastore::Entry& entry) -> Status {
    const ExtentId extent{VDISK_TRY(decode_record<records::Fingerprint>(entry)).extent()};
    if (!VDISK_TRY(is_gone(extent))) return {};
    return removals.add(Mutation::remove(entry.key, entry.version));
  }));
  return removals.flush();
}

Result<std::vector<FingerprintIndex::Entry>> FingerprintIndex::list(uint64_t from, size_t limit) {
  const auto page = VDISK_TRY(
      store_.scan(keys::kFingerprints, from == 0 ? "" : keys::of_fingerprint(from - 1), limit));
  std::vector<Entry> entries;
  for (const metastore::Entry& entry : page) {
    const ExtentId extent{VDISK_TRY(decode_record<records::Fingerprint>(entry)).extent()};
    entries.push_back({keys::id_in(entry.key), extent, entry.version});
  }
  return entries;
}

Mutation FingerprintIndex::removal(const Entry& entry) {
  return Mutation::remove(keys::of_fingerprint(entry.fingerprint), entry.version);
}

}  // namespace vdisk::vdiskmap
