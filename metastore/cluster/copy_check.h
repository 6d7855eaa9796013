// Finds out whether this node's store is its latest, or an old copy, such as a restored backup. An
// old copy lacks what the node has promised and accepted since, so it must not vote.
//
// Nodes tell each other their stores' versions in messages called notices, and each remembers the
// others'. VersionRecorder adds what etcd knows. See docs/internals/metastore.md.
//
// Invariants:
// - Unless the state is kCurrent, the node sends and receives only notices, and commits nothing. So
//   a copy neither votes, nor makes the others take the original for a past incarnation.
// - kOldCopy is final.
// - A notice is a frame from incarnation zero, which the Engine of every release drops as stale.
#pragma once

#include <atomic>
#include <optional>

#include "base/mutex.h"
#include "metastore/cluster/replica_version.h"
#include "metastore/frsm/layout.h"
#include "metastore/frsm/messages.h"
#include "metastore/frsm/tuning.h"

namespace vdisk::metastore {

// The error of a node whose store is an old copy. It tells the operator what to do.
Error old_copy_error(std::string_view evidence);

// Thread-safe. It does no I/O, and reads no clock.
class CopyCheck {
 public:
  enum class State : uint8_t { kChecking = 0, kCurrent = 1, kOldCopy = 2 };

  // What a member has said about itself in its latest notice.
  struct Contact {
    State state = State::kChecking;
    frsm::Term epoch;
  };

  // `at_start` is the store's version when it was opened. `heard` has the other nodes' versions, as
  // the store has kept them.
  CopyCheck(frsm::Peer self, ReplicaVersion at_start, ReplicaVersions heard, State state)
      : self_(self),
        at_start_(at_start),
        state_(state),
        commits_(at_start.commits),
        heard_(std::move(heard)) {}

  static bool is_notice(const frsm::Frame& frame) {
    return frame.from.incarnation == frsm::Incarnation();
  }
  // receive() and tick() append the notices that should be sent to `out`.
  void receive(const frsm::Frame& frame, const frsm::Layout& layout, frsm::Duration now,
               std::vector<frsm::Frame>& out);
  void tick(const frsm::Layout& layout, frsm::Duration now, std::vector<frsm::Frame>& out);

  State state();
  // Fails, with the reason, unless the node may vote.
  Status health();
  // Records why the check cannot end yet. Like pass(), it does nothing once the check has ended.
  void note_delay(std::string reason);
  // Declares the store the latest.
  void pass();
  // Declares the store an old copy, even if the check has passed before.
  void refuse(std::string_view evidence);

  // The other nodes can answer only once this node accepts connections.
  void note_listening() { is_listening_ = true; }
  bool is_listening() const { return is_listening_; }

  const ReplicaVersion& at_start() const { return at_start_; }
  ReplicaVersion version();
  void note_commits(uint64_t durable);
  // The latest known versions of the other nodes' stores.
  ReplicaVersions heard();
  // Whether `node` has sent a notice, and so has said what it knows of this node's store.
  bool has_answered(NodeId node);
  // Returns nothing unless `node` has sent a notice within the last second.
  std::optional<Contact> contact(NodeId node, frsm::Duration now);

  struct Notice;

 private:
  struct Exchange {
    Contact contact;
    std::optional<frsm::Duration> heard_at;
    ReplicaVersion confirmed;  // The version of this node's store that the member last reported.
  };

  frsm::Frame notice_for(const frsm::Member& to, frsm::Term epoch, bool is_question,
                         bool is_receiver_checking) VDISK_REQUIRES(mutex_);
  void remember(NodeId node, const Notice& notice) VDISK_REQUIRES(mutex_);
  bool is_outdated_by(const ReplicaVersion& known) const VDISK_REQUIRES(mutex_);

  const frsm::Peer self_;
  const ReplicaVersion at_start_;
  std::atomic<bool> is_listening_ = false;
  Mutex mutex_;
  State state_ VDISK_GUARDED_BY(mutex_);
  // Why the state is not kCurrent.
  std::string reason_ VDISK_GUARDED_BY(mutex_) = "it has not yet heard from etcd";
  uint64_t commits_ VDISK_GUARDED_BY(mutex_);
  ReplicaVersions heard_ VDISK_GUARDED_BY(mutex_);
  std::map<NodeId, Exchange> exchanges_ VDISK_GUARDED_BY(mutex_);
  frsm::Duration ask_at_ VDISK_GUARDED_BY(mutex_) = {};
};

}  // namespace vdisk::metastore
