#include "extentstore/group_mend.h"

#include <algorithm>

#include "base/bytes.h"
#include "extentstore/group_scan.h"
#include "extentstore/slice.h"

namespace vdisk::extentstore {
namespace {

constexpr uint64_t kStretch = 256 * kRecordSize;

// The length of the intact unit that the bytes start with, which are from `offset`; or zero.
using Measure = std::function<uint64_t(uint64_t offset, std::string_view bytes)>;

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

  // Returns how far it got.
  Result<uint64_t> mend_stretch(uint64_t offset, uint64_t length, uint64_t unit,
                                const Measure& measure) {
    own_.resize(length);
    const size_t present = group_.file->read(offset, own_).value_or(0);
    std::fill(own_.begin() + static_cast<ptrdiff_t>(present), own_.end(), 0);
    theirs_.clear();
    uint64_t changed_from = present;
    uint64_t changed_end = present < length ? length : 0;

    uint64_t at = 0;
    for (uint64_t size = 0; at < std::min(length, kStretch); at += size) {
      size = measure(offset + at, std::string_view(own_).substr(at));
      if (size > 0) continue;
      size = find_elsewhere(offset, at, measure);
      if (size == 0) size = VDISK_TRY(salvage(offset, at, at >= present, unit, measure));
      changed_from = std::min(changed_from, at);
      changed_end = at + size;
      report_.fetched += size;
    }
    changed_end = std::min(changed_end, at);
    if (changed_from < changed_end) {
      VDISK_TRY(group_.file->write(
          offset + changed_from,
          std::string_view(own_).substr(changed_from, changed_end - changed_from)));
      group_.file->start_writeback(offset, at);
    }
    return at;
  }

  // What the other copy has of the stretch from `at`, or nothing.
  std::string_view other(size_t index, uint64_t offset, uint64_t at) {
    if (index == theirs_.size()) theirs_.push_back(order_.others[index](offset, own_.size()));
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
    for (const Result<std::string>& bytes : theirs_) {
      if (bytes.is(Code::kUnavailable)) return Failure(bytes.error());
    }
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
  std::string own_;
  std::vector<Result<std::string>> theirs_;  // Of the same stretch, as far as they were needed.
};

}  // namespace

Result<MendReport> mend_group(const GroupFile& group, const MendOrder& order) {
  return Mender(group, order).run();
}

}  // namespace vdisk::extentstore
