// A one-machine store that is opened in the test's own process, usually on a SimFileSystem. To test
// through the real vdisk program, see sandbox.h.
#pragma once

#include <memory>
#include <string>

#include "node/store/node.h"
#include "tests/support/models/model.h"
#include "tests/support/models/sim_file_system.h"

namespace vdisk::test {

inline constexpr const char* kSimStore = "/home/store";

// A blockdev::Pace that lets a pass run at full speed.
inline Status unpaced(uint64_t /*bytes*/, bool /*may_wait*/) { return {}; }

// Options with tiny groups, journals and caches, so that a short test crosses all their limits.
node::Options small_options();

// Opens the store in `folder`, and creates it first if there is none.
Result<std::unique_ptr<node::Node>> open_node(FileSystem& files,
                                              const node::Options& options = small_options(),
                                              const std::string& folder = kSimStore);

Result<std::string> read_bytes(blockdev::Device& device, uint64_t offset, uint64_t length);
// Reads the whole device. Fails with kCorrupt unless ranges() covers the device exactly, and every
// hole that it reports reads as zeroes.
Result<std::string> read_whole(blockdev::Device& device);
// Reads every disk and snapshot in the store.
Result<Contents> read_contents(node::Node& node);

// A store on a simulated file system, with one disk "d", which is attached as `disk`.
struct OneDisk {
  explicit OneDisk(uint64_t size, node::Options with = small_options());

  // Closes the store, opens the one on `after`, and attaches the disk again. For example,
  // `restart_on(files->after_kill())` simulates a kill and a restart.
  void restart_on(std::unique_ptr<SimFileSystem> after);
  // The paths of the extent groups on the first drive, oldest first.
  std::vector<std::string> group_paths() const;
  // The number of keys in the metastore that start with `prefix`.
  size_t count_keys(std::string_view prefix) const;

  node::Options options;
  std::unique_ptr<SimFileSystem> files = std::make_unique<SimFileSystem>();
  std::unique_ptr<node::Node> node;
  std::unique_ptr<blockdev::Device> disk;
};

}  // namespace vdisk::test
