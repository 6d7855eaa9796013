#include "extentstore/group_repair.h"

#include <algorithm>

#include "base/bytes.h"
#include "base/text.h"
#include "extentstore/group_scan.h"
#include "extentstore/slice.h"

namespace vdisk::extentstore {
namespace {

constexpr uint64_t kRepairChunk = 256 * kRecordSize;

// A unit is the group header, a record or a slice. Given the bytes from `offset` of the file, this
// returns the length of the unit that they start with, or zero if that is not intact.
using IntactLength = std::function<uint64_t(uint64_t offset, std::string_view bytes)>;

// Reads the range, with zeroes in place of each page that the drive cannot read. If the range is
// longer than two pages and none of it can be read, this returns the error.
Result<std::string> read_around_errors(const ReplicaReader& read, uint64_t offset,
                                       uint64_t length) {
  auto whole = read(offset, length);
  if (!whole.is(Code::kIo)) return whole;
  std::string bytes;
  bool has_any = length <= 2 * kBlockSize;
  while (bytes.size() < length) {
    const uint64_t from = offset + bytes.size();
    const uint64_t count = std::min(length - bytes.size(), kBlockSize - from % kBlockSize);
    auto page = read(from, count);
    has_any = has_any || page;
    const std::string got =
        page.is(Code::kIo) ? std::string(count, '\0') : VDISK_TRY(std::move(page));
    bytes += got;
    if (got.size() < count) break;
  }
  return has_any ? bytes : whole;
}

class GroupRepairer {
 public:
  GroupRepairer(const GroupFile& group, const RepairPlan& plan) : group_(group), plan_(plan) {}

  Result<RepairReport> run() {
    const GroupIdentity identity = group_.identity;
    VDISK_TRY(
        repair_range(0, kGroupHeaderSize, kGroupHeaderSize, [&](uint64_t, std::string_view bytes) {
          return decode_group_header(identity, bytes) ? kGroupHeaderSize : 0;
        }));
    if (plan_.encoding == Encoding::kSlices) {
      VDISK_TRY(repair_range(kGroupHeaderSize, plan_.length, 0,
                             [&](uint64_t offset, std::string_view bytes) {
                               return intact_slice_size(identity, offset, bytes);
                             }));
    } else {
      VDISK_TRY(repair_range(
          offset_of({plan_.from}), offset_of({plan_.length}), kRecordSize,
          [&](uint64_t offset, std::string_view bytes) {
            const RecordNo record{(offset - kGroupHeaderSize) / kRecordSize};
            return is_intact_record(identity, record, bytes.substr(0, kRecordSize)) ? kRecordSize
                                                                                    : 0;
          }));
    }
    VDISK_TRY(group_.file->sync());
    VDISK_TRY(std::move(unreachable_));
    return report_;
  }

 private:
  // `unit_size` is zero for slices, which vary in size.
  Status repair_range(uint64_t offset, uint64_t end, uint64_t unit_size,
                      const IntactLength& intact_length) {
    while (offset < end) {
      const uint64_t length =
          std::min(end - offset, kRepairChunk + (unit_size == 0 ? kMaxSliceSize : 0));
      VDISK_TRY(plan_.pace(length));
      offset += VDISK_TRY(repair_chunk(offset, length, unit_size, intact_length));
    }
    return {};
  }

  // Returns how many bytes it has dealt with. Bytes that this replica already has are overwritten
  // only by a unit that is intact in another replica.
  Result<uint64_t> repair_chunk(uint64_t offset, uint64_t length, uint64_t unit_size,
                                const IntactLength& intact_length) {
    const uint64_t size_now = VDISK_TRY(group_.file->size());
    const uint64_t present = std::min(length, size_now - std::min(size_now, offset));
    chunk_ = VDISK_TRY(read_around_errors(
        [&](uint64_t from, uint64_t count) { return read_replica(group_, from, count); }, offset,
        present));
    chunk_.resize(length);
    other_chunks_.clear();

    uint64_t at = 0;
    uint64_t unwritten = 0;  // The bytes from here to `at` are fetched, but not yet written.
    const auto write_out = [&](uint64_t next) {
      const uint64_t from = std::exchange(unwritten, next);
      return from == at ? Status()
                        : group_.file->write(offset + from,
                                             std::string_view(chunk_).substr(from, at - from));
    };
    for (uint64_t size = 0; at < std::min(length, kRepairChunk); at += size) {
      size = intact_length(offset + at, std::string_view(chunk_).substr(at));
      bool is_new = size == 0;
      if (size == 0) size = copy_from_others(offset, at, intact_length);
      if (size == 0) {
        is_new = at >= present;
        size = VDISK_TRY(keep_damaged_unit(offset, at, is_new, unit_size, intact_length));
      }
      if (is_new) report_.fetched += size;
      if (!is_new) VDISK_TRY(write_out(at + size));
    }
    VDISK_TRY(write_out(at));
    group_.file->start_writeback(offset, at);
    return at;
  }

  // Returns another replica's bytes of the current chunk from `at` on, or nothing if it cannot be
  // read. Each replica's chunk is fetched when it is first needed.
  std::string_view other_replica(size_t index, uint64_t offset, uint64_t at) {
    if (index == other_chunks_.size())
      other_chunks_.push_back(read_around_errors(plan_.others[index], offset, chunk_.size()));
    const Result<std::string>& bytes = other_chunks_[index];
    return bytes && at < bytes->size() ? std::string_view(*bytes).substr(at, chunk_.size() - at)
                                       : "";
  }

  uint64_t copy_from_others(uint64_t offset, uint64_t at, const IntactLength& intact_length) {
    for (size_t i = 0; i < plan_.others.size(); ++i) {
      const std::string_view bytes = other_replica(i, offset, at);
      if (const uint64_t size = intact_length(offset + at, bytes))
        return bytes.copy(&chunk_[at], size);
    }
    return 0;
  }

  // Deals with a unit that is intact in no replica, and returns how many bytes to skip. The damaged
  // bytes are kept, since their header may still say which block they were for. If this replica
  // lacks them (`is_absent`), they are copied from another.
  Result<uint64_t> keep_damaged_unit(uint64_t offset, uint64_t at, bool is_absent,
                                     uint64_t unit_size, const IntactLength& intact_length) {
    bool is_anywhere = !is_absent;
    for (const Result<std::string>& bytes : other_chunks_) {
      if (!bytes && !bytes.is(Code::kCorrupt)) {
        unreachable_ = fail(Code::kUnavailable, "{}", bytes.error().message);
        // If this replica has the damaged bytes, the rest of it can still be repaired.
        if (is_absent) return Failure(unreachable_.error());
      }
      is_anywhere = is_anywhere || bytes;
    }
    if (!is_anywhere)
      return fail(Code::kCorrupt, "no other copy of {} is left", quote(group_.path));
    ++report_.unrepairable;
    const auto starts_intact = [&](uint64_t next) {
      bool found = intact_length(offset + next, std::string_view(chunk_).substr(next)) > 0;
      for (size_t i = 0; i < other_chunks_.size(); ++i)
        found = found || intact_length(offset + next, other_replica(i, offset, next)) > 0;
      return found;
    };
    uint64_t size = std::max<uint64_t>(unit_size, 1);
    while (unit_size == 0 && size < kMaxSliceSize && at + size < chunk_.size() &&
           !starts_intact(at + size))
      ++size;
    for (size_t i = 0; is_absent && i < other_chunks_.size(); ++i) {
      is_absent = other_replica(i, offset, at).copy(&chunk_[at], size) < size;
    }
    return size;
  }

  const GroupFile& group_;
  const RepairPlan& plan_;
  RepairReport report_;
  Status unreachable_;
  std::string chunk_;
  // The same chunk of as many other replicas as were needed so far.
  std::vector<Result<std::string>> other_chunks_;
};

}  // namespace

Result<std::string> read_replica(const GroupFile& group, uint64_t offset, uint64_t length) {
  std::string bytes(length, '\0');
  bytes.resize(VDISK_TRY(group.file->read(offset, bytes)));
  return bytes;
}

Result<RepairReport> repair_group(const GroupFile& group, const RepairPlan& plan) {
  return GroupRepairer(group, plan).run();
}

}  // namespace vdisk::extentstore
