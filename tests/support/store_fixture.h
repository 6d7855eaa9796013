// A store opened in the test's own process.
#pragma once

#include <memory>
#include <string>

#include "node/store/node.h"
#include "tests/support/models/model.h"
#include "tests/support/models/sim_file_system.h"

namespace vdisk::test {

inline constexpr const char* kSimStore = "/home/store";

inline Status unpaced(uint64_t /*bytes*/, bool /*may_wait*/) { return {}; }

// Tiny groups, journals and caches, so that a short test crosses all of their limits.
node::Options small_options();

// Makes the store if need be.
Result<std::unique_ptr<node::Node>> open_node(FileSystem& files,
                                              const node::Options& options = small_options(),
                                              const std::string& folder = kSimStore);

Result<std::string> read_bytes(blockdev::Device& device, uint64_t offset, uint64_t length);
// Reads all of it, and checks that what its ranges call holes is zero.
Result<std::string> read_whole(blockdev::Device& device);
Result<Contents> read_contents(node::Node& node);

// A simulated store with a disk "d", attached.
struct OneDisk {
  explicit OneDisk(uint64_t size, node::Options with = small_options());

  // Abandons the running store for one on `after`, and attaches the disk again.
  void restart_on(std::unique_ptr<SimFileSystem> after);
  // Oldest first.
  std::vector<std::string> group_paths() const;
  size_t count_keys(std::string_view prefix) const;

  node::Options options;
  std::unique_ptr<SimFileSystem> files = std::make_unique<SimFileSystem>();
  std::unique_ptr<node::Node> node;
  std::unique_ptr<blockdev::Device> disk;
};

}  // namespace vdisk::test
