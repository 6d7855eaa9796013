#pragma once

#include <set>

#include "blockdev/catalog/disk_access.h"
#include "blockdev/catalog/nameless_disks.h"
#include "blockdev/catalog/seams.h"
#include "blockdev/catalog/worker_pool.h"

namespace vdisk::blockdev {

// The work on all disks that no user asks for: at a start, in the background, before a pass, and at
// a stop. Thread-safe.
class DiskMaintenance {
 public:
  enum class Seal : bool { kNo, kYes };
  struct BrokenDisk {
    std::string name;
    uint64_t size = 0;
    std::string problem;
  };

  DiskMaintenance(vdiskmap::Maps& maps, const Seams& seams, CatalogLocks& locks, OpenDisks& open,
                  DiskAccess& access, NamelessDisks& nameless, Log log)
      : maps_(maps),
        seams_(seams),
        locks_(locks),
        open_(open),
        access_(access),
        nameless_(nameless),
        log_(std::move(log)),
        workers_(open.options().checkpoint_threads) {}

  // Finishes or undoes the commands that a crash interrupted.
  Status sweep();
  // Probes the drives, and starts the checkpoints and other chores that are due. It waits for them
  // only if Options::checkpoint_threads is zero. Only one thread calls this, about ten times a
  // second.
  void tick();
  // How many times tick() has looked at a disk.
  uint64_t visits() const { return visits_; }
  // Brings the block map of every disk on every node up to date, and may seal the journals. Returns
  // the disks that do not open. A disk that cannot be checkpointed keeps its journal, and status
  // tells why.
  std::vector<BrokenDisk> checkpoint_all(Seal seal);
  // Closes every open disk, which makes all changes so far durable. The disks stay usable.
  Status close_all();

 private:
  // A round of check_owners() begins at most this often.
  static constexpr uint64_t kTicksPerRound = 5 * Agenda::kTicksPerSecond;

  void visit(vdiskmap::DiskId id);
  void do_chore(vdiskmap::DiskId id, Disk::Chore chore);
  void check_owners();
  void log_failure(const Status& outcome);

  vdiskmap::Maps& maps_;
  const Seams seams_;
  CatalogLocks& locks_;
  OpenDisks& open_;
  DiskAccess& access_;
  NamelessDisks& nameless_;
  const Log log_;
  std::atomic<uint64_t> visits_ = 0;

  Mutex mutex_;
  std::set<vdiskmap::DiskId> with_chore_ VDISK_GUARDED_BY(mutex_);  // Queued or running.

  // Only the thread that has set is_checking_owners_ changes the two members after it.
  std::atomic<bool> is_checking_owners_ = false;
  std::atomic<uint64_t> check_owners_at_ = kTicksPerRound;
  vdiskmap::DiskId owner_checked_;  // The last disk that this round has checked.

  WorkerPool workers_;  // This comes last, since its jobs use the other members.
};

}  // namespace vdisk::blockdev
