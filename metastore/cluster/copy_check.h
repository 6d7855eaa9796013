// Whether this node's store is its latest, or an old copy that lacks what the node has promised and
// accepted since. Nodes tell each other their versions in notices, and each remembers the others'.
// VersionKeeper adds what etcd knows. See docs/metastore.md.
//
// Invariants:
// - Unless the state is kCurrent, the node sends nothing but notices, hears nothing but notices,
// and
//   commits nothing. So a copy neither votes nor makes the others take the original for a past
//   life.
// - kOldCopy is final.
// - A notice is a frame from life zero, which every release's engine drops as stale.
#pragma once

#include <atomic>
#include <mutex>
#include <optional>

#include "metastore/cluster/replica_version.h"
#include "metastore/frsm/layout.h"
#include "metastore/frsm/messages.h"
#include "metastore/frsm/tuning.h"

namespace vdisk::metastore {

// The error of a node whose store is an old copy, with what to do.
Error old_copy_error(std::string_view evidence);

// Thread-safe. It does no I/O, and reads no clock.
class CopyCheck {
 public:
  enum class State : uint8_t { kChecking = 0, kCurrent = 1, kOldCopy = 2 };

  // What a member that has lately sent a notice says of itself.
  struct Contact {
    State state = State::kChecking;
    frsm::Term epoch;
  };

  // `at_start` is the store's version as it was opened, and `heard` what it kept of the others'.
  CopyCheck(frsm::Peer self, ReplicaVersion at_start, ReplicaVersions heard, State state)
      : self_(self),
        at_start_(at_start),
        state_(state),
        commits_(at_start.commits),
        heard_(std::move(heard)) {}

  static bool is_notice(const frsm::Frame& frame) { return frame.from.life == frsm::Life(); }
  // These two add the notices to send to `out`.
  void receive(const frsm::Frame& frame, const frsm::Layout& layout, frsm::Duration now,
               std::vector<frsm::Frame>& out);
  void tick(const frsm::Layout& layout, frsm::Duration now, std::vector<frsm::Frame>& out);

  State state();
  // Why the node does not vote, if it does not.
  Status health();
  // These two are ignored unless the check is still under way.
  void note_delay(std::string reason);
  void pass();
  void refuse(std::string_view evidence);

  // The other nodes can answer only once this one listens.
  void note_listening() { is_listening_ = true; }
  bool is_listening() const { return is_listening_; }

  const ReplicaVersion& at_start() const { return at_start_; }
  ReplicaVersion version();
  void note_commits(uint64_t durable);
  ReplicaVersions heard();
  // Whether the node has said what it knows of this one.
  bool has_answered(NodeId node);
  std::optional<Contact> contact(NodeId node, frsm::Duration now);

  struct Notice;

 private:
  struct Exchange {
    Contact contact;
    std::optional<frsm::Duration> heard_at;
    ReplicaVersion confirmed;  // What it last said that it knows of this node.
  };

  // These need mutex_.
  frsm::Frame notice_for(const frsm::Member& to, frsm::Term epoch, bool is_question, bool is_new);
  void remember(NodeId node, const Notice& notice);
  bool is_outdated_by(const ReplicaVersion& known) const;

  const frsm::Peer self_;
  const ReplicaVersion at_start_;
  std::atomic<bool> is_listening_ = false;
  std::mutex mutex_;
  State state_;
  std::string reason_ = "it has not yet heard from etcd";
  uint64_t commits_;
  ReplicaVersions heard_;
  std::map<NodeId, Exchange> exchanges_;
  frsm::Duration ask_at_ = {};
};

}  // namespace vdisk::metastore
