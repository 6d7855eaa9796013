// Tests a cluster of real processes against failures that users of other storage clusters have met.
#include <fcntl.h>
#include <sys/mount.h>

#include <filesystem>
#include <future>
#include <nlohmann/json.hpp>

#include "extentstore/group_format.h"
#include "tests/support/check.h"
#include "tests/support/models/sim_file_system.h"
#include "tests/support/mounts.h"
#include "tests/support/network.h"
#include "tests/support/verified_load.h"

namespace vdisk::test {
namespace {

namespace fs = std::filesystem;

Cluster::Options impatient() { return {.serving = {"--patience", "3", "--absence", "3"}}; }

Words group_files(Sandbox& node, const std::string& drive = "") {
  Words paths;
  for (const auto& entry :
       fs::directory_iterator((drive.empty() ? node.store + "/drive" : drive) + "/groups")) {
    paths.push_back(entry.path());
  }
  std::ranges::sort(paths);
  return paths;
}

// A cluster of three nodes with one extent group, which has a replica on each node.
struct ReplicatedGroup {
  ReplicatedGroup() { cluster[0].ok({"import", "-", "d", "--format", "raw"}, data); }

  static uint64_t at(uint64_t block) {
    return extentstore::offset_of({block}) + extentstore::kRecordHeaderSize;
  }
  void flip(size_t node, uint64_t block) {
    flip_byte(*make_posix_file_system(), group_files(cluster[node]).at(0), at(block) + 60);
  }
  bool is_as_written(size_t node, uint64_t block) {
    return slurp(group_files(cluster[node]).at(0)).substr(at(block), kBlockSize) ==
           data.substr(block * kBlockSize, kBlockSize);
  }

  Cluster cluster{3};
  const std::string data = Random(1).bytes(64 * kBlockSize);
};

TEST_CASE_METHOD(ReplicatedGroup, "cluster field: flipped bytes are read past, and repaired") {
  // Scrub is tested before any read, since a repair that a read starts could fix the damage first.
  flip(1, 11);
  CHECK(cluster[0].number({"scrub"}, "/repaired") > 0);
  CHECK(is_as_written(1, 11));

  flip(0, 5);
  flip(1, 5);
  flip(2, 9);
  REQUIRE(!is_as_written(0, 5));
  // Repeat the read, since a node avoids its own replica for a while if a read of it was slow.
  wait_until("a read has it repaired", [&] {
    REQUIRE((Nbd(cluster[0].uri("d")).read(0, data.size()) == data));
    return is_as_written(0, 5);
  });
  cluster[0].ok({"scrub"});
  CHECK((is_as_written(1, 5) && is_as_written(1, 11) && is_as_written(2, 9)));
}

TEST_CASE_METHOD(ReplicatedGroup,
                 "cluster field: a byte flipped in every copy fails only its block") {
  for (size_t node = 0; node < 3; ++node) flip(node, 7);
  const Nbd client(cluster[1].uri("d"));
  CHECK(nbd_errno_of([&] { client.read(7 * kBlockSize, 1); }) == EIO);
  CHECK((client.read(0, 7 * kBlockSize) == data.substr(0, 7 * kBlockSize)));
  CHECK((client.read(8 * kBlockSize, 56 * kBlockSize) == data.substr(8 * kBlockSize)));
  CHECK(cluster[2].vdisk({"scrub"}).code == 1);
}

TEST_CASE("cluster field: a damaged copy is mended before a seal counts it") {
  Cluster cluster(3);
  cluster[0].ok({"create", "d", "8M"});
  const std::string data = Random(1).bytes(6 * kMiB);
  const Nbd client(cluster[0].uri("d"));
  client.write(0, data);
  client.flush();
  const std::string copy = group_files(cluster[1]).at(0);
  flip_byte(*make_posix_file_system(), copy, ReplicatedGroup::at(5) + 60);
  cluster.stop(2);
  client.write(7 * kMiB, "seals the group");
  CHECK((slurp(copy).substr(ReplicatedGroup::at(5), kBlockSize) ==
         data.substr(5 * kBlockSize, kBlockSize)));
}

TEST_CASE("cluster field: a paused owner's connections fail for good once it is replaced") {
  Cluster cluster(3);
  cluster[0].ok({"create", "d", "1M"});
  const Nbd old(cluster[0].uri("d"));
  old.write(0, std::string(8192, 'a'));
  cluster.signal(0, SIGSTOP);
  auto stale = std::async(std::launch::async, [&] {
    return nbd_errno_of([&] { old.write(0, std::string(4096, 'x')); });
  });
  CHECK_NOTHROW(Nbd(cluster[1].uri("d")).write(0, std::string(4096, 'b')));
  cluster.signal(0, SIGCONT);
  CHECK(stale.get() == EIO);
  CHECK(nbd_errno_of([&] { old.read(0, 4096); }) == EIO);
  CHECK(Nbd(cluster[0].uri("d")).read(4095, 2) == "ba");
  CHECK(nbd_errno_of([&] { old.flush(); }) == EIO);
}

TEST_CASE("cluster field: with two of three nodes stopped, nothing is acknowledged") {
  Cluster cluster(3, impatient());
  VerifiedLoad load(cluster, 1);
  load.use({0});
  cluster[0].ok({"create", "probe", "1M"});
  const Nbd probe(cluster[0].uri("probe"));
  probe.write(0, "before");
  load.await_progress();
  cluster.stop(1);
  cluster.stop(2);
  CHECK(nbd_errno_of([&] { probe.write(4096, "alone"); }) == EIO);
  CHECK(contains(cluster[0].ok({"status"}), "failed"));
  cluster.start(1);
  cluster.start(2);
  load.await_progress();
  CHECK(probe.read(0, 6) == "before");
  cluster.await_safe(0);
  cluster.stop(0);
  load.use({1, 2});
  // Node 0 may have died in the middle of a command. gc would then wait for it, so start it first.
  load.finish([&] { cluster.start(0); });
}

TEST_CASE("cluster field: a paused replica or etcd, or revoked leases, disturb no disk") {
  Cluster cluster(3);
  cluster[0].ok({"create", "d", "1M"});
  const Nbd owner(cluster[0].uri("d"));
  const Nbd forwarder(cluster[1].uri("d"));
  int round = 0;
  const auto go_on_for = [&](std::chrono::seconds time) {
    for (const auto end = std::chrono::steady_clock::now() + time;
         std::chrono::steady_clock::now() < end;) {
      const std::string text = fmt::format("{:8}", ++round);
      (round % 2 == 0 ? owner : forwarder).write(0, text);
      REQUIRE((round % 2 == 0 ? forwarder : owner).read(0, 8) == text);
    }
  };
  cluster.etcd().pause();
  go_on_for(std::chrono::seconds(3));
  cluster.etcd().resume();
  cluster.revoke_leases();
  go_on_for(std::chrono::seconds(1));
  cluster.signal(2, SIGSTOP);
  go_on_for(std::chrono::seconds(4));
  cluster.signal(2, SIGCONT);
  cluster.await_safe(0);
}

TEST_CASE("cluster field: trim, snapshot and resize go on while a node is rebuilt and killed") {
  Cluster cluster(3, {.serving = {"--repair-rate", "2M"}});
  std::string data = Random(1).bytes(24 * kMiB);
  cluster.stop(2, SIGTERM);
  cluster[0].ok({"import", "-", "d", "--format", "raw"}, data);
  CHECK(contains(cluster[0].ok({"status"}), "have two copies"));
  cluster.start(2);
  wait_until("a repair is under way",
             [&] { return contains(cluster[0].ok({"status"}), "to copy, about"); });

  std::map<std::string, std::string> snapshots;
  for (size_t round = 0; round < 4; ++round) {
    Sandbox& node = cluster[round % 2];
    const auto in_the_end = [&](const Words& words, const char* as_good = "\n\n") {
      wait_until("a command completes", [&] {
        const Outcome outcome = node.vdisk(words);
        return outcome.code == 0 || contains(outcome.err, as_good);
      });
    };
    if (round % 2 == 1) cluster.signal(2, SIGKILL);
    Nbd(node.uri("d")).trim(round * kMiB, kMiB / 2);
    data.replace(round * kMiB, kMiB / 2, kMiB / 2, '\0');
    data.resize(data.size() + 1000);
    in_the_end({"resize", "d", std::to_string(data.size())});
    in_the_end({"snapshot", fmt::format("d@{}", round)}, "already exists");
    snapshots[fmt::format("d@{}", round)] = data;
    if (round % 2 == 1) cluster.start(2);
  }
  cluster.await_safe(0);
  cluster.stop(0, SIGTERM);
  for (const size_t node : {1, 2}) {
    for (const auto& [ref, bytes] : snapshots) CHECK((cluster[node].content(ref) == bytes));
  }
}

TEST_CASE("cluster field: a one-machine store becomes a first node with its disks intact") {
  Cluster cluster(0);
  Sandbox& first = cluster[cluster.prepare()];
  const std::string data = patchy_image(8 * kMiB);
  first.ok({"import", "-", "d", "--format", "raw"}, data + std::string(kMiB, 'z'));
  first.ok({"snapshot", "d@s"});
  first.ok({"gc"});
  first.serve();
  Nbd(first.uri("d")).write(0, "not yet in a checkpoint");
  first.stop_server(SIGKILL);

  first.ok(Words{"cluster", "init"} + cluster.enrollment(0));
  cluster.start(0);
  cluster.add();
  cluster.add();
  cluster.settle();
  cluster.await_safe(0);
  cluster.stop(0);
  fs::remove_all(first.store);
  CHECK((cluster[1].content("d@s") == data + std::string(kMiB, 'z')));
  CHECK(Nbd(cluster[2].uri("d")).read(0, 23) == "not yet in a checkpoint");
}

TEST_CASE(
    "cluster field: a drive that goes is named and its data rebuilt, and steps at risk are "
    "refused") {
  Cluster cluster(3);
  const std::string second = cluster[1].path("second");
  const std::string data = Random(1).bytes(kMiB);
  cluster[0].ok({"import", "-", "d", "--format", "raw"}, data);
  cluster[1].ok({"drive", "add", second});
  cluster[1].refuses({"drive", "remove", second}, 1, "works");
  fs::remove_all(cluster[1].store + "/drive");
  wait_until("it is rebuilt", [&] { return !group_files(cluster[1], second).empty(); });
  cluster.await_safe(0);
  CHECK(contains(cluster[1].ok({"status"}), "is unusable"));
  CHECK(contains(cluster[0].ok({"status"}), "node 'n1': drive"));
  cluster[1].ok({"drive", "remove", cluster[1].store + "/drive"});
  cluster.await_health(1, "ok");
  cluster.await_health(0, "ok");

  cluster.add();
  cluster.settle();
  cluster.stop(2);
  wait_until("its loss is seen", [&] {
    const nlohmann::json status = cluster.status(0);
    return status["cluster"]["nodes"][2]["up"] == false && !status["data"].is_null();
  });
  cluster[0].refuses({"node", "drain", "n1"}, 1, "only two copies");
  cluster[0].ok({"node", "remove", "n2"});
  CHECK(cluster.status(0)["data"]["degraded_groups"] == 0);
  cluster.stop(0, SIGTERM);
  CHECK((cluster[3].content("d") == data));
}

TEST_CASE("cluster field: many disks on several owners leave every node the room that it keeps") {
  if (!runs_in_own_network()) return;
  const Network network;
  Cluster cluster(3, {.drive_size = "192M"});
  const std::string data = Random(1).bytes(kMiB - kBlockSize);
  std::deque<Nbd> guests;
  for (size_t disk = 0; disk < 25; ++disk) {
    const std::string name = fmt::format("d{}", disk);
    cluster[disk % 2].ok({"create", name, "1G"});
    guests.emplace_back(cluster[disk % 2].uri(name)).write(0, "first");
  }
  int error = 0;
  for (uint64_t offset = kMiB; error == 0; offset += kMiB)
    error = nbd_errno_of([&] { guests[0].write(offset, Random(offset).bytes(kMiB)); });
  REQUIRE(error == ENOSPC);

  std::vector<std::future<int>> writes;
  for (const Nbd& guest : guests) {
    writes.push_back(std::async(
        std::launch::async, [&] { return nbd_errno_of([&] { guest.write(kBlockSize, data); }); }));
  }
  for (auto& write : writes) {
    error = write.get();
    CHECK((error == 0 || error == ENOSPC));
  }
  // A sixteenth of each drive is kept for the metadata.
  for (size_t node = 0; node < 3; ++node)
    CHECK(fs::space(cluster[node].store).available > 12 * kMiB);
  for (const Nbd& guest : guests) {
    CHECK(guest.read(0, 5) == "first");
    CHECK(nbd_errno_of([&] { guest.trim(0, kGiB); }) == 0);
  }
}

// An ext4 in a file, which takes the place of a stopped node's drive.
struct FreezableDrive {
  explicit FreezableDrive(const Sandbox& node) : folder(node.store + "/drive") {
    run_ok({"/sbin/mke2fs", "-q", "-t", "ext4", "-d", folder, node.path("drive.img"), "1G"});
    run_ok({"mount", "-o", "loop", node.path("drive.img"), folder});
  }
  FreezableDrive(const FreezableDrive&) = delete;
  ~FreezableDrive() {
    run({"/sbin/fsfreeze", "--unfreeze", folder});
    ::umount2(folder.c_str(), MNT_DETACH);
  }

  const std::string folder;
};

TEST_CASE("cluster field: an owner's drive that hangs stops no guest, and every node names it") {
  if (!can_use_as_root("/dev/loop-control") || !runs_in_own_network()) return;
  const Network network;
  Cluster cluster(3);
  cluster.stop(0, SIGTERM);
  // These two are destroyed after the drive is thawed, since they may be waiting for it.
  std::optional<Nbd> guest;
  std::future<void> writing;
  const FreezableDrive drive(cluster[0]);
  cluster.start(0);
  cluster.settle();
  cluster[0].ok({"create", "d", "8M"});
  const std::string data = Random(1).bytes(4 * kMiB);
  guest.emplace(cluster[0].uri("d")).write(0, data);
  REQUIRE(!group_files(cluster[0]).empty());

  run_ok({"/sbin/fsfreeze", "--freeze", drive.folder});
  writing = std::async(std::launch::async, [&] {
    guest->write(4 * kMiB, data);
    guest->flush();
  });
  REQUIRE(writing.wait_for(std::chrono::minutes(1)) == std::future_status::ready);
  writing.get();
  CHECK((guest->read(0, 8 * kMiB) == data + data));
  wait_until("another node names it", [&] {
    const std::string problems = cluster.status(1)["problems"].dump();
    return contains(problems, "node 'n0': drive") && contains(problems, "is hung");
  });
  cluster[0].ok({"snapshot", "d@s"});

  run_ok({"/sbin/fsfreeze", "--unfreeze", drive.folder});
  cluster.await_health(1, "ok");
  cluster.stop(1, SIGTERM);
  CHECK((cluster[0].content("d@s") == data + data));
}

TEST_CASE("cluster field: a mount and NBD on different nodes share a disk, and commands see both") {
  if (!can_use("/dev/fuse")) return;
  Cluster cluster(3);
  cluster[0].ok({"create", "d", "4M"});
  MountSandbox mounted;
  mounted.store = cluster[1].store;
  mounted.mount();
  const OpenFile file(mounted.file("d"), O_RDWR);
  const Nbd client(cluster[0].uri("d"));
  client.write(10, "by nbd");
  file.write(3 * kMiB + 1, "by file");
  CHECK(file.read(10, 6) == "by nbd");
  CHECK(cluster[2].number({"info", "d"}, "/attachments") >= 2);
  cluster[2].ok({"snapshot", "d@s"});
  cluster[2].refuses({"rollback", "d@s"}, 1, "is attached on node");
  cluster[2].ok({"resize", "d", "8M"});
  CHECK(client.read(3 * kMiB + 1, 7) == "by file");
  CHECK(cluster[2].content("d@s").substr(10, 6) == "by nbd");
  CHECK(cluster[2].number({"df"}, "/live") == 2 * kBlockSize);
  file.write(6 * kMiB, "beyond");
  file.sync();
}

}  // namespace
}  // namespace vdisk::test
