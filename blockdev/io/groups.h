// Extent groups by id, on one machine or across a cluster.
//
// Invariants:
// - A group is in the map before it is on a drive.
// - Its content is durable before the map says that it is sealed.
#pragma once

#include <memory>
#include <string>
#include <vector>

#include "blockdev/io/free_space.h"
#include "blockdev/io/pace.h"
#include "extentstore/group_reader.h"
#include "extentstore/group_writer.h"
#include "extentstore/packed_writer.h"
#include "vdiskmap/group_map.h"

namespace vdisk::blockdev {

class FailedSyncs;

// A group that is being written. Thread-safe, but for one append at a time.
class OpenGroup {
 public:
  virtual ~OpenGroup() = default;

  virtual GroupId id() const = 0;
  virtual RecordNo end() = 0;
  // Whether it takes no more records, after a failure that sealing it makes good.
  virtual bool is_spent() { return false; }
  // Whether a new group would have better copies.
  virtual bool is_misplaced() { return false; }
  // Whether a call on it may be blocked in a drive that is hung.
  virtual bool is_on_hung_drive() { return false; }
  virtual Status check_room(uint64_t bytes, Claim claim) = 0;
  // Sets room aside on this node's drive for the next append.
  virtual Status reserve(uint64_t /*bytes*/, Claim /*claim*/) { return {}; }

  // Returns the number of the first record.
  virtual Result<RecordNo> append(std::span<const extentstore::NewRecord> records,
                                  extentstore::Caching caching) = 0;
  // Makes every append that has returned outlive the loss of this node, where there are others.
  virtual Status spread() { return {}; }
  // Lets them be read.
  virtual Status publish() { return {}; }
  // Makes them durable.
  virtual Status sync() = 0;
  virtual Status seal() = 0;
  // Why nothing can be made durable any more, if that is so.
  virtual Status health() = 0;
};

// As extentstore::GroupReader, from whichever copy. Thread-safe.
class GroupSource {
 public:
  using Stretch = extentstore::Stretch;

  virtual ~GroupSource() = default;

  virtual Status read(RecordNo first, std::span<char> blocks) const = 0;
  virtual Status read_each(std::span<const Stretch> stretches) const {
    for (const auto& [first, blocks] : stretches) VDISK_TRY(read(first, blocks));
    return {};
  }
  virtual Status read_slice(uint64_t offset, uint64_t length, std::span<char> blocks) const = 0;
  virtual void prefetch(uint64_t offset, uint64_t length) const = 0;
  virtual void drop_cached() const = 0;
  virtual bool seems_cached() const = 0;
  // A client has read that much.
  virtual void note_use(uint64_t /*bytes*/) const {}
};

// Thread-safe.
class Groups {
 public:
  struct Checked {
    uint64_t repaired = 0;  // Bytes.
    std::vector<std::string> warnings;
  };

  virtual ~Groups() = default;

  // This node's.
  virtual Room& room() = 0;
  // What a new group could take.
  virtual uint64_t room_for(Claim claim) = 0;
  virtual FailedSyncs& failed_syncs() = 0;
  // Looks after the drives, without waiting for one. Call it several times a second.
  virtual void maintain(const Log& log) { room().drives().probe(log); }

  virtual Result<std::shared_ptr<OpenGroup>> create(extentstore::GroupOrigin origin,
                                                    Claim claim) = 0;
  virtual Result<std::unique_ptr<extentstore::PackedWriter>> create_packed() = 0;
  virtual Status seal(extentstore::PackedWriter& writer) = 0;
  // Seals a group whose writer has gone, if it is open, and lists its records from `from` on.
  virtual Result<std::vector<extentstore::RecordLabel>> recover(GroupId id, RecordNo from) = 0;
  // Nothing may refer to it.
  virtual Status remove(GroupId id, const vdiskmap::GroupRecord& record) = 0;

  virtual Result<std::shared_ptr<const GroupSource>> reader(GroupId id) = 0;
  // Of one copy.
  virtual Result<uint64_t> bytes(GroupId id, const vdiskmap::GroupRecord& record) = 0;
  // Checks what reading its blocks would not, and mends what it can.
  virtual Result<Checked> check(GroupId id, const vdiskmap::GroupRecord& record,
                                const Pace& pace) = 0;
  // The files among this node's groups that the map does not have.
  virtual Result<std::vector<std::string>> stray_files() = 0;
};

}  // namespace vdisk::blockdev
