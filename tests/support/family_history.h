// A seeded history of one or two families of disks: writes, trims, snapshots, clones, rollbacks,
// receives, deletes, exports and passes. The disks are large and sparse, so that their maps share
// nodes at every level. It keeps a model of their content.
#pragma once

#include <map>

#include "blockdev/space/space_manager.h"
#include "tests/support/models/random.h"

namespace vdisk::test {

class FamilyHistory {
 public:
  // The node on which a step runs.
  struct Site {
    blockdev::Disks& disks;
    blockdev::SpaceManager& space;
  };

  explicit FamilyHistory(uint64_t seed) : random_(seed) {}

  // Takes one random step. After a failure or a crash, call check() before the next.
  Status step(const Site& site);
  // Reads everything. It may be as before or as after the last step if `is_in_doubt`, and the model
  // then adopts what was found.
  Status check(blockdev::Disks& disks, bool is_in_doubt);
  // Checks the exports that are under way, and ends them.
  Status end_exports();
  void drop_exports() { exports_.clear(); }
  // Names the last step.
  const std::string& doing() const { return doing_; }

 private:
  // The stamp of the block at each of the places that the history uses. Zero is a hole.
  using Content = std::vector<uint64_t>;
  using Model = std::map<std::string, Content>;
  struct Export {
    std::unique_ptr<blockdev::Device> device;
    Content content;
  };

  static Result<Content> read(blockdev::Device& device);
  Status change(blockdev::Device& device, Content& content);
  Status receive(blockdev::Disks& disks, const std::string& disk);
  Status remove(blockdev::Disks& disks, const std::string& ref);
  Status run_pass(blockdev::SpaceManager& space);
  std::vector<std::string> refs(bool of_snapshots) const;

  Random random_;
  Model model_;
  Model before_;
  std::vector<Export> exports_;
  std::string doing_;
  uint64_t last_number_ = 100;
};

}  // namespace vdisk::test
