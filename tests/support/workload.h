// Seeded, random use of a store, with a model kept beside it.
#pragma once

#include <functional>
#include <mutex>

#include "tests/support/models/random.h"
#include "tests/support/store_fixture.h"

namespace vdisk::test {

class Workload {
 public:
  // What the store may hold: either model, while a command is under way or after it failed.
  struct Expected {
    std::vector<Model> models;
    std::string doing;

    Status allows(const Contents& found, Crash crash) const;
  };

  // Even seeds have so little memory that the store is surveyed in parts.
  Workload(uint64_t seed, uint64_t max_size, std::string folder = kSimStore)
      : random_(seed), max_size_(max_size), folder_(std::move(folder)) {
    if (seed % 2 == 0) options_.blockdev.pass_memory_bytes = max_size / 32;
  }

  Status open(FileSystem& files);
  void close();
  // Reads everything, checks it against the model, and then goes by what it found.
  Status verify(Crash crash);

  // Does one thing. Each kind of thing comes once in every round of kRound steps.
  static constexpr int kRound = 36;
  Status step();
  // After a failed step: flushes whatever still can be, and holds the store to it.
  void flush_all();

  // What the tidying passes have done.
  const blockdev::PassReport& done() const { return done_; }

  // Runs `look` while what is expected cannot change. Thread-safe.
  void with_expected(const std::function<void(const Expected&)>& look);

 private:
  struct Attached {
    std::unique_ptr<blockdev::Device> device;
    std::string name;  // When it was attached.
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
  blockdev::Pace meddling();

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
