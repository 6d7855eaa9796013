// Keeps copies of disks in another store, and turns a copy into the disk.
//
// There is no state but the snapshots on the two sides, so either side may die at any instant.
// Invariants:
// - A copy changes only by receiving a whole snapshot, and takes no writes until it is promoted.
// - The source deletes a mirror's snapshot only once it has seen a later one arrive, and the copy
//   only once it has a later one. So they always have one in common, however late a receipt lands.
#pragma once

#include <map>

#include "node/control/control.h"

namespace vdisk::node {

// A mirror's other side.
class OtherStore {
 public:
  virtual ~OtherStore() = default;

  // Those of the disks that it has, with their `settings.read_only` and their snapshots' lineage.
  virtual Result<std::vector<blockdev::Info>> probe(
      const std::vector<std::string>& disks) const = 0;
  virtual Status make_read_only(const std::string& disk) const = 0;
  virtual Status snapshot(const std::string& ref) const = 0;
  // Into its copy, the stream that `write` gives.
  virtual Status receive(const std::string& disk,
                         const std::function<Status(const ByteSink&)>& write) const = 0;
  virtual Status send(const std::string& since, const std::string& ref,
                      const std::function<Status(const ByteSource&)>& read) const = 0;
};

// Brings the copies, one by one, to the disks' content at one instant. Returns why not, for each
// that it could not; or an error, for what concerns all.
Result<std::map<std::string, Error>> update_copies(Control& store, const OtherStore& target,
                                                   const std::string& mirror,
                                                   const std::vector<std::string>& disks);

// Makes the disk read-only at the source, fetches its last changes, and makes the copy writable.
Status take_over(Control& store, const OtherStore& source, const std::string& disk);

}  // namespace vdisk::node
