// A disk's backlog is the number of records in its journal that no checkpoint covers. It bounds the
// disk's overlay, and the replay after a crash.
//
// The open disks share Options::all_checkpoint_records. A disk may have whatever the others leave,
// and at least an equal share among the disks that have a backlog. So an idle disk takes nothing
// from a busy one, and a disk that writes little takes little.
#pragma once

#include <atomic>
#include <cstdint>

#include "blockdev/io/options.h"
#include "blockdev/io/pacer.h"

namespace vdisk::blockdev {

// Thread-safe.
class Backlog {
 public:
  // The sums over a node's open disks. They outlive each Backlog.
  struct Sums {
    std::atomic<int64_t> records = 0;
    std::atomic<int64_t> disks = 0;  // Those that have a backlog.
  };

  Backlog(Sums& sums, const Options& options, uint64_t replayed) : sums_(sums), options_(options) {
    add(replayed);
  }
  Backlog(const Backlog&) = delete;
  ~Backlog() { remove(records_); }

  void add(uint64_t records);
  void remove(uint64_t records);

  uint64_t records() const { return records_; }
  // How many of the node's disks have a backlog, or one if none has.
  uint64_t disks() const;
  // Whether the backlog is at its limit, so that a checkpoint is due.
  bool is_due() const { return records_ >= limit(2); }
  // Whether it is at twice its limit, so that no write may go on before a checkpoint.
  bool is_full() const { return records_ >= limit(4); }
  // The delay for each record that gives a checkpoint some seconds to end before the backlog is
  // full. It grows from nothing at one and a half times the limit.
  Pacer::Seconds delay() const;

 private:
  // The limit that would hold if the options allowed that many halves of what they do.
  uint64_t limit(uint64_t halves) const;

  Sums& sums_;
  const Options& options_;
  std::atomic<uint64_t> records_ = 0;
};

}  // namespace vdisk::blockdev
