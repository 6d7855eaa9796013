// A drive's free space between two measurements of it.
//
// Every writer reserves its bytes here first, so that any number of them together stay above the
// space that each must leave free.
#pragma once

#include <atomic>
#include <cstdint>
#include <utility>

#include "base/file_system.h"

namespace vdisk::extentstore {

// Thread-safe, and never blocks on the drive.
class SpaceLedger {
 public:
  // Bytes that a measurement may not show yet. End it once one would. The ledger must outlive it.
  class Reservation {
   public:
    Reservation() = default;
    Reservation(Reservation&& other) noexcept { add(std::move(other)); }
    ~Reservation() {
      if (bytes_ > 0) ledger_->ended_ += bytes_;
    }

    explicit operator bool() const { return bytes_ > 0; }
    // Takes over another reservation from the same ledger.
    void add(Reservation&& other) {
      if (other.bytes_ > 0) ledger_ = other.ledger_;
      bytes_ += std::exchange(other.bytes_, 0);
    }

   private:
    friend class SpaceLedger;
    SpaceLedger* ledger_ = nullptr;
    uint64_t bytes_ = 0;
  };

  // Measures the file system of `folder` on this thread.
  Status measure(FileSystem& files, const std::string& folder);
  // On a file system that ignores unsynced bytes, ended reservations go on counting as taken until
  // this has been called. It measures too.
  Status commit(FileSystem& files, const std::string& folder);
  // Empty unless `keep` bytes would stay free.
  Reservation reserve(uint64_t bytes, uint64_t keep);

  // The last measurement, less what has been reserved and did not show in it.
  FileSystemSpace space() const;
  // Whether so much has been written since that the drive should be measured again.
  bool is_stale() const { return reserved_ >= stale_at_; }
  // By so many bytes at most, space() is too low for want of a commit.
  uint64_t uncommitted() const;

 private:
  // These count all bytes ever.
  std::atomic<uint64_t> reserved_ = 0;
  std::atomic<uint64_t> ended_ = 0;
  std::atomic<uint64_t> committed_ = 0;

  // In terms of reserved_.
  std::atomic<uint64_t> full_at_ = 0;
  std::atomic<uint64_t> stale_at_ = 0;

  std::atomic<uint64_t> capacity_ = 0;
  std::atomic<bool> ignores_unsynced_ = false;
  std::atomic<bool> is_remote_ = false;
};

}  // namespace vdisk::extentstore
