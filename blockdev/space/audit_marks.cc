// A value is varints: the Kind, the step, and then for each id its distance from the one before,
// how many stretches of blocks it has, and each stretch's first block and length.
#include "blockdev/space/audit_marks.h"

#include "vdiskmap/keys.h"

namespace vdisk::blockdev {
namespace {

void put_stretches(std::string& value, const vdiskmap::BlockSet& blocks) {
  std::string stretches;
  uint64_t count = 0;
  if (blocks.any()) {
    vdiskmap::for_each_stretch(blocks, [&](uint32_t first, uint32_t length) {
      put_varint(stretches, first);
      put_varint(stretches, length);
      ++count;
    });
  }
  put_varint(value, count);
  value += stretches;
}

bool decode_marks(std::string_view value, const std::set<uint64_t>& steps, AuditMarks::Page& page) {
  VarintReader reader(value);
  const uint64_t kind = reader.next();
  if (kind >= page.by_kind.size()) return false;
  if (!steps.contains(reader.next())) return true;
  ++page.keys;
  for (uint64_t id = 0; !reader.rest().empty();) {
    vdiskmap::BlockSet& blocks = page.by_kind.at(kind)[id += reader.next()];
    for (uint64_t left = reader.next(); left > 0 && reader.ok(); --left) {
      const uint64_t first = reader.next();
      const uint64_t length = reader.next();
      if (length > vdiskmap::kMaxExtentBlocks || first > vdiskmap::kMaxExtentBlocks - length)
        return false;
      blocks |= vdiskmap::block_range(first, length);
    }
  }
  return reader.ok();
}

}  // namespace

Result<uint64_t> AuditMarks::add(uint64_t page, Kind kind, BlocksById::const_iterator first,
                                 BlocksById::const_iterator end, vdiskmap::Batch& batch) {
  constexpr size_t kFullValue = 256 * kKiB;
  uint64_t keys = 0;
  for (; first != end; ++keys) {
    std::string value;
    put_varint(value, static_cast<uint64_t>(kind));
    put_varint(value, step_);
    for (uint64_t last = 0; first != end && value.size() < kFullValue; ++first) {
      put_varint(value, first->first - std::exchange(last, first->first));
      put_stretches(value, first->second);
    }
    const uint64_t id = VDISK_TRY(maps_.ids.next_number());
    VDISK_TRY(batch.add(metastore::Mutation::create_first(
        vdiskmap::keys::with_ids(vdiskmap::keys::kAuditMarks, page, id), std::move(value))));
  }
  return keys;
}

Result<AuditMarks::Page> AuditMarks::read(uint64_t page, const std::set<uint64_t>& steps) {
  constexpr size_t kAtOnce = 16;  // The values are large.
  const std::string prefix = vdiskmap::keys::with_id(vdiskmap::keys::kAuditMarks, page);
  Page found;
  for (std::string after;;) {
    const auto entries = VDISK_TRY(maps_.store.scan(prefix, after, kAtOnce));
    for (const metastore::Entry& entry : entries) {
      if (!decode_marks(entry.value, steps, found))
        return fail(Code::kCorrupt, "the audit's marks are damaged");
    }
    if (entries.size() < kAtOnce) return found;
    after = entries.back().key;
  }
}

Status AuditMarks::remove_keys(std::string_view prefix) {
  vdiskmap::Batch removals(maps_.store, vdiskmap::Batch::Conflicts::kSkip);
  VDISK_TRY(maps_.store.for_each(prefix, [&](const metastore::Entry& entry) {
    return removals.add(metastore::Mutation::remove(entry.key, entry.version));
  }));
  return removals.flush();
}

Status AuditMarks::remove(uint64_t page) {
  return remove_keys(vdiskmap::keys::with_id(vdiskmap::keys::kAuditMarks, page));
}

Status AuditMarks::remove_all() { return remove_keys(vdiskmap::keys::kAuditMarks); }

}  // namespace vdisk::blockdev
