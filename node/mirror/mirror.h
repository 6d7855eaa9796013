// Mirrors keep read-only copies of disks in another store, by sending the changes between
// snapshots. Promotion turns such a copy into a writable disk.
//
// A mirror has no state but the snapshots on the two sides, so either side may die at any instant.
//
// Invariants:
// - A copy changes only by receiving a whole snapshot, and takes no writes until it is promoted.
// - The source deletes a mirror's snapshot only once it has seen a later one arrive at the copy.
//   The copy deletes one only once it has a later one. So the two always have a snapshot in common,
//   even if a receive completes long after its sender has given up on it.
#pragma once

#include <map>

#include "node/control/control.h"

namespace vdisk::node {

// The store at the other end of a mirror: the target in an update, and the source in a promotion.
class MirrorPeer {
 public:
  virtual ~MirrorPeer() = default;

  // Returns those of `disks` that the peer has. Each comes with its `settings.read_only` and the
  // lineage of its snapshots.
  virtual Result<std::vector<blockdev::Info>> probe(
      const std::vector<std::string>& disks) const = 0;
  virtual Status make_read_only(const std::string& disk) const = 0;
  virtual Status snapshot(const std::string& ref) const = 0;
  // Has the peer apply a stream to its copy of `disk`. `write` produces that stream.
  virtual Status receive(const std::string& disk,
                         const std::function<Status(const ByteSink&)>& write) const = 0;
  // Has the peer send the changes from the snapshot `since` to `ref`. `read` consumes that stream.
  virtual Status send(const std::string& since, const std::string& ref,
                      const std::function<Status(const ByteSource&)>& read) const = 0;
};

// Snapshots all of `disks` at one instant, and brings their copies at `target` up to that snapshot,
// one by one. Returns the error of each disk that could not be updated, by the disk's name. It
// fails as a whole if the target cannot be probed, or the snapshot cannot be taken.
Result<std::map<std::string, Error>> update_copies(Control& store, const MirrorPeer& target,
                                                   const std::string& mirror,
                                                   const std::vector<std::string>& disks);

// Promotes the copy of `disk` that is in `store`: makes the disk read-only at `source`, fetches its
// last changes, and makes the copy writable.
Status promote_copy(Control& store, const MirrorPeer& source, const std::string& disk);

}  // namespace vdisk::node
