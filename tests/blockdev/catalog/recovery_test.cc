// Recovering many disks at once.
#include <atomic>
#include <future>

#include "tests/support/check.h"
#include "tests/support/process.h"
#include "tests/support/store_fixture.h"

namespace vdisk::test {
namespace {

TEST_CASE("recovery: the disks that a crash left open are recovered side by side") {
  constexpr size_t kAtOnce = 4;
  node::Options options = small_options();
  options.blockdev.disks_at_once = kAtOnce;
  OneDisk store(kMiB, options);
  std::vector<std::string> names;
  std::vector<std::unique_ptr<blockdev::Device>> devices;
  while (names.size() < 3 * kAtOnce) {
    const std::string& name = names.emplace_back(fmt::format("d{}", names.size()));
    must(store.node->disks().commands.create(name, kBlockSize));
    must(devices.emplace_back(must(store.node->disks().access.attach(name)))->write(0, name));
  }
  auto killed = store.files->after_kill();
  devices.clear();
  store.restart_on(std::move(killed));

  std::atomic<size_t> syncing = 0;
  std::future<size_t> broken;
  std::promise<void> release;  // Its end releases the syncs too, if the test fails.
  SimFileSystem::Hooks hooks;
  hooks.before_sync = [&, released = release.get_future().share()](const std::string& path) {
    if (contains(path, "/groups/")) {
      ++syncing;
      released.wait();
    }
    return SyncFate::kWorks;
  };
  store.files->set_hooks(hooks);
  broken = std::async(std::launch::async, [&] {
    return store.node->disks()
        .maintenance.checkpoint_all(blockdev::DiskMaintenance::Seal::kNo)
        .size();
  });
  wait_until("several disks are being recovered", [&] { return syncing >= kAtOnce; });
  CHECK(syncing == kAtOnce);
  release.set_value();
  CHECK(broken.get() == 0);
  store.files->set_hooks({});
  for (const std::string& name : names) {
    CHECK(must(store.node->maps().disks.find(name)).content.journal.empty());
    CHECK(must(read_bytes(*must(store.node->disks().access.attach(name)), 0, name.size())) == name);
  }
}

TEST_CASE("recovery: it lets go of its disks before it waits for a command") {
  OneDisk store(kMiB);
  blockdev::CatalogLocks locks(store.node->maps());
  const vdiskmap::DiskId id = must(store.node->maps().disks.find("d")).id;
  int calls = 0;
  std::optional<blockdev::CatalogLock> command(locks.lock_disk(id, [&] { ++calls; }));
  CHECK(calls == 0);
  const blockdev::CatalogLock lock = locks.lock_disk(id, [&] { command.reset(); });
  CHECK(must(lock.find_disk(id)).name == "d");
}

}  // namespace
}  // namespace vdisk::test
