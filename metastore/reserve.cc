#include "metastore/reserve.h"

#include <algorithm>
#include <array>
#include <random>

#include "base/bytes.h"
#include "base/ids.h"

namespace vdisk::metastore {
namespace {

constexpr uint64_t kStep = 128 * kKiB;

}  // namespace

Reserve::Reserve(FileSystem& files, const std::string& path)
    : files_(files), folder_(parent_of(path)) {
  if (path.empty()) return;
  auto opened = files.open(path, OpenMode::kWrite);
  if (opened.is(Code::kNotFound)) opened = files.open(path, OpenMode::kCreateNew);
  if (!opened) return;
  file_ = std::move(*opened);
  size_ = file_->size().value_or(0);
  std::array<char, 64> start{};
  has_zeroes_ = size_ > 0 && file_->read(0, start) && all_zero({start.data(), start.size()});
}

void Reserve::shrink_to(uint64_t size) {
  if (file_ && file_->truncate(size)) size_ = size;
}

void Reserve::grow_to(uint64_t size) {
  std::mt19937_64 random(random_id());
  std::string bytes(kStep, '\0');
  for (; size_ + kStep <= size; size_ += kStep) {
    for (size_t at = 0; at < kStep; at += sizeof(uint64_t)) store<uint64_t>(&bytes[at], random());
    if (!file_->write(size_, bytes)) return;
    // btrfs frees an extent only as a whole, so each step must become one of its own.
    file_->start_writeback(size_, kStep);
  }
}

void Reserve::adjust(uint64_t bytes, uint64_t wanted) {
  const MutexLock lock(mutex_);
  if (!file_) return;
  const auto space = files_.space(folder_);
  if (!space) return;
  if (const uint64_t needed = bytes + kStep; space->free < needed) {
    shrink_to(size_ - std::min(size_, needed - space->free));
  } else if (has_zeroes_ && space->free > 2 * (needed + wanted)) {
    has_zeroes_ = false;
    shrink_to(0);
    grow_to(wanted);
  } else if (size_ > 2 * wanted) {
    shrink_to(wanted);
  } else if (size_ + kStep <= wanted && space->free > 2 * (needed + wanted - size_)) {
    grow_to(wanted);
  }
}

void Reserve::give_up_all() {
  const MutexLock lock(mutex_);
  shrink_to(0);
}

}  // namespace vdisk::metastore
