#include "metastore/reserve.h"

#include <algorithm>

#include "base/bytes.h"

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
}

void Reserve::shrink_to(uint64_t size) {
  if (file_ && file_->truncate(size)) size_ = size;
}

void Reserve::adjust(uint64_t bytes, uint64_t wanted) {
  const std::lock_guard lock(mutex_);
  if (!file_) return;
  const auto space = files_.space(folder_);
  if (!space) return;
  if (const uint64_t needed = bytes + kStep; space->free < needed) {
    shrink_to(size_ - std::min(size_, needed - space->free));
  } else if (size_ > 2 * wanted) {
    shrink_to(wanted);
  } else if (size_ + kStep <= wanted && space->free > 2 * (needed + wanted - size_)) {
    const std::string zeroes(kStep, '\0');
    while (size_ + kStep <= wanted && file_->write(size_, zeroes)) size_ += kStep;
  }
}

void Reserve::give_up_all() {
  const std::lock_guard lock(mutex_);
  shrink_to(0);
}

}  // namespace vdisk::metastore
