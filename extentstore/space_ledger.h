// Keeps account of a drive's free space between two measurements of it.
//
// Every writer reserves its bytes here first, and says how much must stay free. So concurrent
// writers cannot together use up space that each of them alone would have left.
#pragma once

#include <atomic>
#include <cstdint>
#include <utility>

#include "base/file_system.h"

namespace vdisk::extentstore {

// Thread-safe and lock-free. Only measure() and commit() touch the drive.
class SpaceLedger {
 public:
  // Bytes that are being written, and that a measurement may not show yet. Destroy the reservation
  // once a measurement would show them. The ledger must outlive it.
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
  // Returns an empty reservation unless at least `keep` bytes would stay free.
  Reservation reserve(uint64_t bytes, uint64_t keep);

  // The last measurement, less what has been reserved and did not show in it.
  FileSystemSpace space() const;
  // Whether so much has been reserved since the last measurement that another is due.
  bool is_stale() const { return reserved_ >= stale_at_; }
  // The most by which space() may be too low until the next commit().
  uint64_t uncommitted() const;

 private:
  // Running totals of bytes, which never fall: all that were reserved, those whose reservation has
  // ended, and those that had ended before a commit().
  std::atomic<uint64_t> reserved_ = 0;
  std::atomic<uint64_t> ended_ = 0;
  std::atomic<uint64_t> committed_ = 0;

  // The values of reserved_ at which the drive is full, and at which a measurement is due.
  std::atomic<uint64_t> full_at_ = 0;
  std::atomic<uint64_t> stale_at_ = 0;

  std::atomic<uint64_t> capacity_ = 0;
  std::atomic<bool> ignores_unsynced_ = false;
  std::atomic<bool> is_remote_ = false;
};

}  // namespace vdisk::extentstore
