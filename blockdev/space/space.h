// The passes over a whole store. Each runs beside clients and beside the others, and may be killed
// at any instant.
#pragma once

#include <atomic>
#include <mutex>
#include <optional>
#include <string>

#include "blockdev/catalog/disks.h"
#include "blockdev/space/collector.h"
#include "blockdev/space/defrag.h"
#include "blockdev/space/pass_health.h"

namespace vdisk::blockdev {

// Thread-safe.
class Space {
 public:
  explicit Space(Disks& disks)
      : context_(disks.context()), disks_(disks), defragmenter_(context_, disks) {}

  // Only as much gc as the budget calls for.
  Result<PassReport> keep_up(const Pace& pace);
  // Defragments, dedups, compresses and collects what is worth it. It gives up, with kBusy, as
  // soon as another pass wants its turn.
  Result<PassReport> tidy(const Pace& pace);
  // Defragments, compresses, and collects all that it can.
  Result<PassReport> gc(const Pace& pace) { return commanded_pass(Dedup::kNo, pace); }
  // The same, with dedup.
  Result<PassReport> dedup(const Pace& pace) { return commanded_pass(Dedup::kYes, pace); }

  Result<ScrubReport> scrub(const Pace& pace);
  // `about` is DISK, DISK@SNAP or empty.
  Result<Usage> usage(const std::string& about, const Pace& pace);

  // The passes note here how they ended, whoever ran them.
  PassHealth& health() { return health_; }

 private:
  enum class Dedup : bool { kNo, kYes };

  std::unique_lock<std::mutex> take_turn();
  Result<PassReport> commanded_pass(Dedup dedup, const Pace& pace);
  Result<Others::Scope> take_cluster_turn(Want want, const Pace& pace);
  Result<PassReport> noted(Task task, const Pace& pace,
                           const std::function<Result<PassReport>(const Pace&)>& pass);
  void let_writers_go_on(uint64_t changes);
  Result<PassReport> whole_pass(Effort effort, Dedup dedup, const Pace& pace);
  Status collect_once(Effort effort, const Pace& pace, PassReport& report);

  const Context& context_;
  Disks& disks_;
  std::mutex turn_;  // Of the passes that change the store.
  std::atomic<int> waiting_ = 0;
  Defragmenter defragmenter_;
  PassHealth health_{context_.clock};
};

}  // namespace vdisk::blockdev
