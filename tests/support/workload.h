// A seeded, random mix of I/O, commands and passes on a one-machine store. It keeps a Model of what
// the store may hold, against which a test checks the store after a crash or a failure.
#pragma once

#include <functional>
#include <mutex>

#include "tests/support/models/random.h"
#include "tests/support/store_fixture.h"

namespace vdisk::test {

class Workload {
 public:
  // What the store may hold. Normally there is one model. While a command is under way, or after it
  // has failed, there are two, from before and after the command, and either is allowed.
  struct Expected {
    std::vector<Model> models;
    // Names the last command, for error messages.
    std::string doing;

    Status allows(const Contents& found, Crash crash) const;
  };

  // Disks have at most `max_size` bytes. With an even seed, passes get so little memory that they
  // go in many small parts. One seed in four makes a store in format 1.
  Workload(uint64_t seed, uint64_t max_size, std::string folder = kSimStore)
      : random_(seed), max_size_(max_size), folder_(std::move(folder)) {
    if (seed % 2 == 0) options_.blockdev.pass_memory_bytes = max_size / 32;
    if (seed % 8 == 3 || seed % 8 == 4) options_.create_format = vdiskmap::Format::kVersion1;
  }

  Status open(FileSystem& files);
  void close();
  // Reads the whole store, and checks that the model allows its content after such a crash. That
  // content is then flushed, and becomes the model.
  Status verify(Crash crash);

  // step() performs one random operation. Each kind comes at least once in a round of kRound steps.
  static constexpr int kRound = 36;
  Status step();
  // For use after a failed step. Flushes each attached disk, and if that succeeds, the model from
  // then on requires the disk's acknowledged writes to be durable.
  void flush_all();

  // The totals of all the tidy() passes so far.
  const blockdev::PassReport& done() const { return done_; }

  // Calls `look` under the lock that keeps the expected content from changing. Thread-safe.
  void with_expected(const std::function<void(const Expected&)>& look);

 private:
  struct Attached {
    std::unique_ptr<blockdev::Device> device;
    std::string name;  // The disk's name when it was attached. It may have been renamed since.
  };
  using Step = Status (Workload::*)(const std::string& disk);

  Status write(const std::string& disk);
  Status zero(const std::string& disk);
  Status flush(const std::string& disk);
  Status read(const std::string& disk);
  Status detach(const std::string& disk);
  Status maintain(const std::string& disk);
  Status describe(const std::string& disk);
  Status create(const std::string& disk);
  Status import(const std::string& disk);
  Status resize(const std::string& disk);
  Status rename(const std::string& disk);
  Status snapshot(const std::string& disk);
  Status snapshot_all(const std::string& disk);
  Status clone(const std::string& disk);
  Status rollback(const std::string& disk);
  Status remove_snapshot(const std::string& disk);
  Status remove_disk(const std::string& disk);
  Status add_drive(const std::string& disk);
  Status scatter(const std::string& disk);
  Status keep_up(const std::string& disk);
  Status tidy(const std::string& disk);
  Status collect(const std::string& disk);
  Status scrub(const std::string& disk);

  const Model& model() const { return expected_.models.front(); }
  blockdev::Disks& disks() { return node_->disks(); }
  void update(const std::function<void(Model&)>& change);
  Status command(std::string doing, const std::function<void(Model&)>& effect,
                 const std::function<Status()>& run);
  Status change_bytes(const std::string& disk, uint64_t offset, std::string_view bytes, bool zero);
  Status take_snapshots(const std::vector<std::string>& of);
  Result<blockdev::Device*> device(const std::string& disk);
  std::pair<uint64_t, uint64_t> random_range(uint64_t size);
  std::string random_data(uint64_t length);
  uint64_t random_size();
  std::string free_name(const std::string& prefix);
  blockdev::Pace interleaved_steps();

  Random random_;
  const uint64_t max_size_;
  const std::string folder_;
  node::Options options_ = small_options();
  std::vector<Step> round_;
  blockdev::PassReport done_;

  std::unique_ptr<node::Node> node_;
  std::map<std::string, Attached> devices_;
  std::mutex mutex_;
  Expected expected_{{Model()}, "opening"};
};

}  // namespace vdisk::test
