// What this node is using that the metastore does not show. It is all that gc needs from a node;
// everything else it decides from single keys. See docs/space.md for the argument.
#pragma once

#include <array>
#include <atomic>
#include <chrono>
#include <list>
#include <mutex>
#include <vector>

#include "vdiskmap/types.h"

namespace vdisk::blockdev {

struct Held {
  vdiskmap::MapRoot root;
  std::vector<GroupId> journal;
};

// Thread-safe. Outlives what it hands out.
class Holds {
 public:
  // For how long a read that waits for a drive keeps gc or a checkpoint waiting.
  static constexpr std::chrono::seconds kReadPatience{1};

  // Spans a step that uses what it has read, or makes what nothing refers to yet: a read, a
  // checkpoint, a clone. It never waits, and must not wait for gc.
  class Step {
   public:
    explicit Step(Holds& holds);
    Step(const Step&) = delete;
    ~Step();

    // For a read that has found where its blocks are, and has yet to wait for a drive. From here
    // on gc waits only a while for it. If it fails and reads_given_up() has risen, repeat it.
    void begin_reading();

   private:
    Holds& holds_;
    unsigned side_ = 0;
    std::atomic<uint64_t>* count_;
  };

  // Keeps a root and journal alive. Take it within the Step that read them.
  class Pin {
   public:
    Pin(Holds& holds, Held held);
    Pin(const Pin&) = delete;
    ~Pin();

   private:
    Holds& holds_;
    std::list<Held>::iterator held_;
  };

  // While there is one, no checkpoint removes map nodes, and pins are remembered after they end.

  class Watch {
   public:
    explicit Watch(Holds& holds);
    Watch(const Watch&) = delete;
    ~Watch();

    // All that was pinned at any time since the watch began, or since the last call.
    std::vector<Held> take_pinned();

   private:
    friend class Pin;
    Holds& holds_;
    std::vector<Held> released_;
  };

  // Returns once every Step that began before the call has ended, or been given up on.
  void wait_for_steps();
  // How many of those calls have had to wait.
  uint64_t waits() const { return waits_; }
  // Rises before anything is removed that a read under way may need. Ids are never used twice,
  // so such a read fails and gives no wrong data.
  uint64_t reads_given_up() const { return reads_given_up_; }
  void give_up_reads() { ++reads_given_up_; }
  // Ask within a Step.
  bool watched() const { return watched_; }

 private:
  std::atomic<unsigned> phase_ = 0;
  std::array<std::atomic<uint64_t>, 2> steps_{};
  std::array<std::atomic<uint64_t>, 2> reads_{};
  std::atomic<uint64_t> reads_given_up_ = 0;
  std::mutex waiting_;
  std::array<uint64_t, 2> stuck_reads_{};  // Of reads_, those that were given up on.
  std::atomic<uint64_t> waits_ = 0;

  std::atomic<bool> watched_ = false;
  std::mutex mutex_;
  std::list<Held> pinned_;
  std::list<Watch*> watches_;
};

}  // namespace vdisk::blockdev
