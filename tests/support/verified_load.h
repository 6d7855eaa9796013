// A load that checks the data of a real cluster while a test injects faults.
// Clients write and read disks over NBD, and reconnect through random nodes. Another thread takes
// snapshots and clones, and runs gc, dedup and scrub. Each block holds the count of its writes, so
// a read must show a count between the last that was acknowledged and the last that was sent.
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
  static constexpr size_t kWritersPerDisk = 2;  // Each writer has its own part of the disk.
  static constexpr size_t kBlocks = 2048;

  // Creates the disks, and starts the load on all nodes.
  VerifiedLoad(Cluster& cluster, uint64_t seed);
  ~VerifiedLoad() { is_ending_ = true; }

  // Sends new connections and commands only to these nodes. Open connections stay where they are.
  void use(const std::vector<size_t>& nodes);
  // Waits until every writer has had more writes acknowledged. Throws if any thread has found wrong
  // data.
  void await_progress();
  // Waits for two more rounds of the command thread, whether or not their commands succeed.
  void await_commands();
  // Waits until snapshot, clone, gc and dedup have each succeeded at least once.
  void await_each_command();
  // The number of writes that have been acknowledged so far.
  uint64_t acknowledged() const;
  // Stops the load, and checks its disks, snapshots and clones through each node in use. Then calls
  // `before_passes`, and runs gc and scrub, which must succeed.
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
  // The lowest and highest write count that each block of a disk or snapshot may show.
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
