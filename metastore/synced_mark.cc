#include "metastore/synced_mark.h"

#include <array>

#include "base/bytes.h"
#include "base/checksum.h"

namespace vdisk::metastore {
namespace {

constexpr uint64_t kMarkFormat = 1;  // The checksum's seed.
using Mark = std::array<char, 16>;

uint64_t checksum_of(const Mark& mark) { return checksum({mark.data(), 8}, kMarkFormat); }

}  // namespace

Result<std::unique_ptr<SyncedMark>> SyncedMark::open(FileSystem& files, const std::string& path) {
  auto opened = files.open(path, OpenMode::kWrite);
  if (opened.is(Code::kNotFound)) opened = files.open(path, OpenMode::kCreateNew);
  auto file = VDISK_TRY(std::move(opened));
  Mark mark{};
  VDISK_TRY(file->read(0, mark));
  const bool valid = load<uint64_t>(&mark[8]) == checksum_of(mark);
  return std::make_unique<SyncedMark>(std::move(file), valid ? load<uint64_t>(mark.data()) : 0);
}

uint64_t SyncedMark::sequence() {
  const MutexLock lock(mutex_);
  return sequence_;
}

void SyncedMark::advance(uint64_t sequence) {
  const MutexLock lock(mutex_);
  if (sequence <= sequence_) return;
  sequence_ = sequence;
  Mark mark{};
  store(mark.data(), sequence);
  store(&mark[8], checksum_of(mark));
  // If this write fails, the file keeps a lower mark, which is still true.
  best_effort(file_->write(0, {mark.data(), mark.size()}));
}

}  // namespace vdisk::metastore
