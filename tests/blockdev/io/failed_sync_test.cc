// Tests failed syncs, shortages and drives that stop taking writes. Each fault is injected at the
// exact call that matters.
#include <sys/resource.h>

#include <cerrno>

#include "tests/support/check.h"
#include "tests/support/sandbox.h"
#include "tests/support/store_fixture.h"

namespace vdisk::test::drive_faults {
namespace {

using Call = SimFileSystem::Call;

constexpr uint64_t kSize = 8 * kBlockSize;

node::Options patient_for(std::chrono::milliseconds patience) {
  node::Options options = small_options();
  options.blockdev.patience = patience;
  return options;
}

// A disk with flushed data, all of it overwritten since and not flushed.
struct Unflushed : OneDisk {
  Unflushed() : OneDisk(kSize, patient_for({})) {
    must(disk->write(0, flushed));
    must(disk->flush());
    must(disk->write(0, later));
  }
  ~Unflushed() { files->set_hooks({}); }

  // Gives the next `count` syncs of the first drive's groups that fate. With `evicts`, the kernel
  // then drops the data that it could not store, before anyone can read it again.
  void fail_syncs(int count, SyncFate fate, bool evicts) {
    SimFileSystem::Hooks hooks;
    const auto left = std::make_shared<int>(count);
    hooks.before_sync = [=](const std::string& path) {
      return contains(path, "/drive/groups/") && (*left)-- > 0 ? fate : SyncFate::kWorks;
    };
    hooks.before_read = [=, this](const std::string& path, uint64_t, size_t) {
      if (evicts && *left < count && contains(path, "/drive/groups/"))
        must(must(files->open(path, OpenMode::kWrite))->truncate(extentstore::offset_of({8}) + 40));
      return true;
    };
    files->set_hooks(hooks);
  }

  bool has_problem(std::string_view part) const {
    return std::ranges::any_of(node->disks().reports.problems(),
                               [&](const std::string& line) { return contains(line, part); });
  }

  void attach_again() {
    disk.reset();
    disk = must(node->disks().access.attach("d"));
  }

  Random random{1};
  const std::string flushed = random.bytes(kSize);
  const std::string later = random.bytes(kSize);
};

TEST_CASE_METHOD(Unflushed,
                 "failed sync: lost writes are an error through any number of restarts") {
  fail_syncs(1, SyncFate::kFails, true);
  // The guest may go on after the restart, whether or not it has seen the error.
  CHECK(!(GENERATE(false, true) ? disk->flush() : node->disks().maintenance.close_all()));
  for (int restart = 0; restart < 3; ++restart) {
    restart_on(restart == 1 ? files->after_power_cut(random, 0) : files->after_kill());
    CHECK(has_problem("lost unflushed writes"));
    CHECK(read_bytes(*disk, 0, 1).is(Code::kIo));
    attach_again();
    must(node->space().gc(unpaced));
    CHECK(disk->flush().is(Code::kIo));
    CHECK(disk->write(0, "x").is(Code::kIo));
  }
  attach_again();
  CHECK(node->disks().reports.problems().empty());
  restart_on(files->after_kill());
  must(disk->flush());
  CHECK((must(read_whole(*disk)) == flushed));
}

TEST_CASE_METHOD(Unflushed, "failed sync: a gentle stop is not taken for the guest's leaving") {
  fail_syncs(1, SyncFate::kFails, true);
  CHECK(!disk->flush());
  CHECK(!node->disks().maintenance.close_all());
  disk.reset();
  restart_on(files->after_kill());
  CHECK(disk->flush().is(Code::kIo));
}

TEST_CASE_METHOD(Unflushed, "failed sync: its note is written once a shortage has passed") {
  SimFileSystem::Hooks hooks;
  hooks.before_sync = [](const std::string& path) {
    return contains(path, "/drive/groups/") ? SyncFate::kFails : SyncFate::kWorks;
  };
  hooks.refuse = [](Call, const std::string& path) {
    return contains(path, "failed-sync") ? EMFILE : 0;
  };
  files->set_hooks(hooks);
  CHECK(!node->disks().maintenance.close_all());
  files->set_hooks({});
  node->maintain();
  restart_on(files->after_kill());
  CHECK(disk->flush().is(Code::kIo));
}

TEST_CASE_METHOD(Unflushed, "failed sync: one that lost nothing reaches the guest once") {
  fail_syncs(1, SyncFate::kFails, false);
  const bool was_told = GENERATE(false, true);
  CHECK(!(was_told ? disk->flush() : node->disks().maintenance.close_all()));
  restart_on(files->after_kill());
  CHECK((must(read_whole(*disk)) == later));
  must(node->space().gc(unpaced));
  restart_on(files->after_kill());
  CHECK(has_problem("failed sync") == !was_told);
  CHECK(disk->flush().has_value() == was_told);
  must(disk->flush());
  CHECK(node->disks().reports.problems().empty());
}

TEST_CASE_METHOD(Unflushed, "failed sync: one that only recovery hears of reaches the guest") {
  restart_on(files->after_kill());
  fail_syncs(1, SyncFate::kFails, false);
  node->disks().maintenance.checkpoint_all(blockdev::DiskMaintenance::Seal::kYes);
  CHECK(disk->flush().is(Code::kIo));
  must(disk->flush());
}

TEST_CASE_METHOD(Unflushed, "failed sync: recovery on a read-only drive hears of one too") {
  must(node->add_drive("/second"));
  restart_on(files->after_kill());
  SimFileSystem::Hooks hooks;
  hooks.before_sync = [](const std::string& path) {
    return contains(path, "/drive/groups/") ? SyncFate::kFails : SyncFate::kWorks;
  };
  hooks.refuse = [](Call call, const std::string& path) {
    return call == Call::kChange && contains(path, "/drive") ? EROFS : 0;
  };
  files->set_hooks(hooks);
  CHECK(disk->flush().is(Code::kIo));
  must(disk->flush());
}

TEST_CASE("failed sync: it is noted although no descriptor is left") {
  const Sandbox sandbox;
  const auto files = make_posix_file_system();
  OneDisk store(kMiB);
  const auto open_notes = [&] {
    return blockdev::FailedSyncFiles(*files, store.node->maps().groups, {1}, {sandbox.path("")});
  };
  blockdev::FailedSyncFiles notes = open_notes();
  rlimit usual{};
  REQUIRE(::getrlimit(RLIMIT_NOFILE, &usual) == 0);
  const rlimit none{0, usual.rlim_max};
  REQUIRE(::setrlimit(RLIMIT_NOFILE, &none) == 0);
  notes.note({2}, {3}, {4});
  REQUIRE(::setrlimit(RLIMIT_NOFILE, &usual) == 0);
  CHECK(open_notes().notes() == notes.notes());
}

TEST_CASE_METHOD(Unflushed, "failed sync: the group moves to another drive if it is still whole") {
  must(node->add_drive("/second"));
  const bool evicts = GENERATE(false, true);
  fail_syncs(1000, SyncFate::kFails, evicts);
  REQUIRE(disk->flush().has_value() == !evicts);
  if (evicts) return;
  must(disk->write(0, later));
  CHECK(node->disks().reports.problems().empty());
  CHECK(node->status().health == node::Health::kDegraded);
  CHECK(group_paths().empty());
  restart_on(files->after_power_cut(random, 0));
  must(disk->flush());
  CHECK((must(read_whole(*disk)) == later));
}

TEST_CASE_METHOD(Unflushed, "shortage: a sync that lacked space does not stick") {
  fail_syncs(3, SyncFate::kNoSpace, false);
  CHECK(disk->flush().is(Code::kNoSpace));
  CHECK(disk->flush().is(Code::kNoSpace));
  must(disk->flush());
  CHECK(node->status().health == node::Health::kOk);
  restart_on(files->after_power_cut(random, 0));
  must(disk->flush());
  CHECK((must(read_whole(*disk)) == later));
}

TEST_CASE_METHOD(Unflushed, "shortage: none is taken for damage, a torn tail or a failed drive") {
  const auto [call, number] =
      GENERATE(std::pair(Call::kOpen, EMFILE), std::pair(Call::kRead, ENOMEM),
               std::pair(Call::kChange, ENOMEM));
  const auto killed = files->after_kill();
  for (int first = 0, calls = 1; first < calls; ++first) {
    CAPTURE(number, first);
    disk.reset();
    node.reset();
    files = killed->after_kill();
    calls = 0;
    SimFileSystem::Hooks hooks;
    hooks.refuse = [&, call = call, number = number](Call made, const std::string& path) {
      return made == call && contains(path, "/drive") && calls++ >= first ? number : 0;
    };
    files->set_hooks(hooks);
    auto opened = open_node(*files, options);
    if (opened.is(Code::kExhausted)) {
      // The shortage kept the store from checking its metadata against the drive, so it did not
      // open. Later rounds make the later calls fail.
      files->set_hooks({});
      opened = open_node(*files, options);
      calls = first + 2;
    }
    node = must(std::move(opened));
    disk = must(node->disks().access.attach("d"));
    const auto read = read_whole(*disk);
    CHECK((read ? *read == later : read.is(Code::kExhausted)));
    const Status written = disk->write(0, later);
    CHECK((written || written.is(Code::kExhausted)));
    const auto scrubbed = node->space().scrub(unpaced);
    CHECK((scrubbed ? scrubbed->damage.empty() : scrubbed.is(Code::kExhausted)));
    CHECK(node->disks().reports.problems().empty());

    files->set_hooks({});
    CHECK((must(read_whole(*disk)) == later));
    must(disk->write(0, flushed));
    must(disk->flush());
    CHECK(node->status().health == node::Health::kOk);
  }
}

TEST_CASE("shortage: a request waits for one to pass") {
  OneDisk store(kSize, patient_for(std::chrono::minutes(1)));
  SimFileSystem::Hooks hooks;
  int refusals = 8;
  hooks.refuse = [&](Call call, const std::string& path) {
    return call == Call::kOpen && contains(path, "/groups/") && refusals-- > 0 ? EMFILE : 0;
  };
  store.files->set_hooks(hooks);
  must(store.disk->write(0, "x"));
  CHECK(refusals < 0);
  store.files->set_hooks({});
}

TEST_CASE_METHOD(Unflushed, "read-only drive: the only one is used again when it is back") {
  SimFileSystem::Hooks hooks;
  hooks.refuse = [](Call call, const std::string& path) {
    return call == Call::kChange && contains(path, "/drive") ? EROFS : 0;
  };
  files->set_hooks(hooks);
  for (int again = 0; again < 2; ++again) CHECK(disk->write(0, flushed).is(Code::kIo));
  CHECK((must(read_whole(*disk)) == later));
  CHECK(node->status().health == node::Health::kFailed);
  files->set_hooks({});
  must(disk->write(0, flushed));
  CHECK(node->status().health == node::Health::kOk);
}

TEST_CASE_METHOD(Unflushed, "missing drive: an open group whose folder was deleted is saved") {
  must(node->add_drive("/second"));
  for (const std::string& path : group_paths()) must(files->remove(path));
  must(files->remove(std::string(kSimStore) + "/drive/vdisk-drive"));
  must(node->disks().commands.create("other", kSize));
  for (int turn = 0; turn < 2; ++turn)
    must(must(node->disks().access.attach("other"))->write(0, later));
  must(disk->write(0, later.substr(0, kBlockSize)));
  restart_on(files->after_kill());
  CHECK((must(read_whole(*disk)) == later));
}

TEST_CASE_METHOD(Unflushed, "missing drive: one that comes during the open is not used unchecked") {
  must(node->add_drive("/second"));
  node->maintain();
  must(node->disks().commands.create("other", kSize));
  disk.reset();
  node.reset();
  SimFileSystem::Hooks hooks;
  hooks.refuse = [left = std::make_shared<std::atomic<int>>(1)](Call, const std::string& path) {
    return path == "/second/metadata-mark" && (*left)-- > 0 ? ENOENT : 0;
  };
  files->set_hooks(hooks);
  node = must(open_node(*files, options));
  CHECK(contains(node->status().problems.at(0), "then restart vdisk"));
}

}  // namespace
}  // namespace vdisk::test::drive_faults
