#include "extentstore/group_mend.h"

#include <algorithm>

#include "base/bytes.h"
#include "base/text.h"
#include "extentstore/group_scan.h"
#include "extentstore/slice.h"

namespace vdisk::extentstore {
namespace {

constexpr uint64_t kStretch = 256 * kRecordSize;

// The length of the intact unit that the bytes start with, which are from `offset`; or zero.
using Measure = std::function<uint64_t(uint64_t offset, std::string_view bytes)>;

// Gives zeroes for each page that the drive cannot read, unless that is all of them.
Result<std::string> read_around_errors(const CopyReader& read, uint64_t offset, uint64_t length) {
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

class Mender {
 public:
  Mender(const GroupFile& group, const MendOrder& order) : group_(group), order_(order) {}

  Result<MendReport> run() {
    const GroupIdentity identity = group_.identity;
    VDISK_TRY(mend(0, kGroupHeaderSize, kGroupHeaderSize, [&](uint64_t, std::string_view bytes) {
      return decode_group_header(identity, bytes) ? kGroupHeaderSize : 0;
    }));
    if (order_.encoding == Encoding::kSlices) {
      VDISK_TRY(
          mend(kGroupHeaderSize, order_.length, 0, [&](uint64_t offset, std::string_view bytes) {
            return intact_slice_size(identity, offset, bytes);
          }));
    } else {
      VDISK_TRY(mend(offset_of({order_.from}), offset_of({order_.length}), kRecordSize,
                     [&](uint64_t offset, std::string_view bytes) {
                       const RecordNo record{(offset - kGroupHeaderSize) / kRecordSize};
                       return is_whole_record(identity, record, bytes.substr(0, kRecordSize))
                                  ? kRecordSize
                                  : 0;
                     }));
    }
    VDISK_TRY(group_.file->sync());
    VDISK_TRY(std::move(unanswered_));
    return report_;
  }

 private:
  // `unit` is zero if they vary in size.
  Status mend(uint64_t offset, uint64_t end, uint64_t unit, const Measure& measure) {
    while (offset < end) {
      const uint64_t length = std::min(end - offset, kStretch + (unit == 0 ? kMaxSliceSize : 0));
      VDISK_TRY(order_.pace(length));
      offset += VDISK_TRY(mend_stretch(offset, length, unit, measure));
    }
    return {};
  }

  // Returns how far it got. Of what the copy has, only a unit that is intact elsewhere is replaced.
  Result<uint64_t> mend_stretch(uint64_t offset, uint64_t length, uint64_t unit,
                                const Measure& measure) {
    const uint64_t size_now = VDISK_TRY(group_.file->size());
    const uint64_t present = std::min(length, size_now - std::min(size_now, offset));
    own_ = VDISK_TRY(read_around_errors(
        [&](uint64_t from, uint64_t count) { return read_copy(group_, from, count); }, offset,
        present));
    own_.resize(length);
    theirs_.clear();

    uint64_t at = 0;
    uint64_t unwritten = 0;  // From there to `at` is new.
    const auto write_out = [&](uint64_t next) {
      const uint64_t from = std::exchange(unwritten, next);
      return from == at ? Status()
                        : group_.file->write(offset + from,
                                             std::string_view(own_).substr(from, at - from));
    };
    for (uint64_t size = 0; at < std::min(length, kStretch); at += size) {
      size = measure(offset + at, std::string_view(own_).substr(at));
      bool is_new = size == 0;
      if (size == 0) size = find_elsewhere(offset, at, measure);
      if (size == 0) {
        is_new = at >= present;
        size = VDISK_TRY(salvage(offset, at, is_new, unit, measure));
      }
      if (is_new) report_.fetched += size;
      if (!is_new) VDISK_TRY(write_out(at + size));
    }
    VDISK_TRY(write_out(at));
    group_.file->start_writeback(offset, at);
    return at;
  }

  // What the other copy has of the stretch from `at`, or nothing.
  std::string_view other(size_t index, uint64_t offset, uint64_t at) {
    if (index == theirs_.size())
      theirs_.push_back(read_around_errors(order_.others[index], offset, own_.size()));
    const Result<std::string>& bytes = theirs_[index];
    return bytes && at < bytes->size() ? std::string_view(*bytes).substr(at, own_.size() - at) : "";
  }

  uint64_t find_elsewhere(uint64_t offset, uint64_t at, const Measure& measure) {
    for (size_t i = 0; i < order_.others.size(); ++i) {
      const std::string_view bytes = other(i, offset, at);
      if (const uint64_t size = measure(offset + at, bytes)) return bytes.copy(&own_[at], size);
    }
    return 0;
  }

  // Keeps the damaged bytes, which may still say what they were for. Returns how many to pass.
  Result<uint64_t> salvage(uint64_t offset, uint64_t at, bool is_absent, uint64_t unit,
                           const Measure& measure) {
    bool is_anywhere = !is_absent;
    for (const Result<std::string>& bytes : theirs_) {
      if (!bytes && !bytes.is(Code::kCorrupt)) {
        unanswered_ = fail(Code::kUnavailable, "{}", bytes.error().message);
        // A copy that has the damaged bytes can still have the rest of itself mended.
        if (is_absent) return Failure(unanswered_.error());
      }
      is_anywhere = is_anywhere || bytes;
    }
    if (!is_anywhere)
      return fail(Code::kCorrupt, "no other copy of {} is left", quote(group_.path));
    ++report_.flaws;
    const auto starts_intact = [&](uint64_t next) {
      bool found = measure(offset + next, std::string_view(own_).substr(next)) > 0;
      for (size_t i = 0; i < theirs_.size(); ++i)
        found = found || measure(offset + next, other(i, offset, next)) > 0;
      return found;
    };
    uint64_t size = std::max<uint64_t>(unit, 1);
    while (unit == 0 && size < kMaxSliceSize && at + size < own_.size() &&
           !starts_intact(at + size))
      ++size;
    for (size_t i = 0; is_absent && i < theirs_.size(); ++i) {
      is_absent = other(i, offset, at).copy(&own_[at], size) < size;
    }
    return size;
  }

  const GroupFile& group_;
  const MendOrder& order_;
  MendReport report_;
  Status unanswered_;
  std::string own_;
  std::vector<Result<std::string>> theirs_;  // Of the same stretch, as far as they were needed.
};

}  // namespace

Result<std::string> read_copy(const GroupFile& group, uint64_t offset, uint64_t length) {
  std::string bytes(length, '\0');
  bytes.resize(VDISK_TRY(group.file->read(offset, bytes)));
  return bytes;
}

Result<MendReport> mend_group(const GroupFile& group, const MendOrder& order) {
  return Mender(group, order).run();
}

}  // namespace vdisk::extentstore
