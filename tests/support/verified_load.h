// Clients that write and read a cluster's disks over NBD, through one node after another, and
// commands that snapshot, clone and collect beside them. Each block counts its writes, so a read
// must show a count between the last that was acknowledged and the last that was sent.
#pragma once

#include <list>

#include "tests/support/background.h"
#include "tests/support/cluster.h"
#include "tests/support/models/random.h"
#include "tests/support/nbd_client.h"

namespace vdisk::test {

class VerifiedLoad {
 public:
  static constexpr size_t kDisks = 2;
  static constexpr size_t kWritersPerDisk = 2;  // Each has its own part.
  static constexpr size_t kBlocks = 2048;

  VerifiedLoad(Cluster& cluster, uint64_t seed);
  ~VerifiedLoad() { is_ending_ = true; }

  // The nodes to use from now on.
  void use(const std::vector<size_t>& nodes);
  // Returns once every writer has had writes acknowledged again. Throws what any of them found.
  void await_progress();
  void await_commands();
  void await_each_command();
  uint64_t acknowledged() const;
  // Stops, and reads everything through each node. Then calls `before_passes`, and runs gc and
  // scrub.
  void finish(const std::function<void()>& before_passes = {});
  std::string summary() const;

 private:
  using Counts = std::vector<uint64_t>;
  struct Disk {
    std::string name;
    std::mutex mutex;
    Counts acknowledged = Counts(kBlocks);
    Counts sent = Counts(kBlocks);
  };
  struct Writer {
    Disk& disk;
    size_t first;
    Random random;
    std::optional<Nbd> client = {};
    std::atomic<uint64_t> writes = 0;
  };
  struct Image {
    std::string ref;
    Counts least;
    Counts most;
  };

  Sandbox& some_node(Random& random);
  static Image image_of(Disk& disk);
  static void check(const std::string& bytes, size_t first, Image& image);
  void write_or_read(Writer& writer);
  void command(uint64_t round);

  Cluster& cluster_;
  std::mutex mutex_;
  std::vector<Sandbox*> nodes_;
  std::list<Disk> disks_;
  std::list<Writer> writers_;
  Random random_;
  std::list<Image> images_;
  std::map<std::string, uint64_t> commands_done_;
  std::atomic<uint64_t> errors_ = 0;
  std::atomic<bool> is_ending_ = false;
  std::list<Repeater> threads_;
};

}  // namespace vdisk::test
