// Tests this release beside the real program of release 0.1.0, whose path is in VDISK_OLD_RELEASE.
// Building that takes minutes, so these tests are hidden, and scripts/check-upgrade runs them.
#include <filesystem>
#include <iostream>
#include <nlohmann/json.hpp>

#include "tests/support/check.h"
#include "tests/support/verified_load.h"

namespace vdisk::test {
namespace {

constexpr const char* kLabelRefusal = "is in store format 2, newer than the 1";

std::string old_release() {
  const char* const path = std::getenv("VDISK_OLD_RELEASE");  // NOLINT(concurrency-mt-unsafe)
  if (path == nullptr) throw std::runtime_error("run this test with scripts/check-upgrade");
  return path;
}

// Replaces the sandbox's program in one step, as a package manager does. Running processes keep
// the program that they have.
void install(Sandbox& machine, const std::string& program) {
  std::filesystem::create_symlink(program, machine.path("vdisk.new"));
  std::filesystem::rename(machine.path("vdisk.new"), machine.path("vdisk"));
  if (machine.program != machine.path("vdisk")) machine.program = machine.path("vdisk");
}

// Moves the clients to the other nodes, so that any error that one of them sees is a fault. The
// node may still own their disks.
void restart_with(Cluster& cluster, VerifiedLoad& load, size_t node, const std::string& program) {
  load.use({(node + 1) % 3, (node + 2) % 3});
  load.await_progress();
  load.await_commands();
  wait_until("its clients have left", [&] {
    load.await_progress();
    return cluster.status(node)["attachments"] == 0;
  });
  cluster.stop(node, SIGTERM);
  load.await_progress();
  install(cluster[node], program);
  cluster.start(node);
  cluster[node].ok({"status", "--wait", "2m"});
  load.use({0, 1, 2});
  for (int round = 0; round < 4; ++round) load.await_commands();
}

TEST_CASE("0.1.0: its cluster is upgraded one node at a time, under writes", "[.][upgrade]") {
  Cluster cluster(0);
  for (size_t node = 0; node < 3; ++node) {
    install(cluster[cluster.prepare()], old_release());
    cluster[node].ok(Words{"cluster", node == 0 ? "init" : "join"} + cluster.enrollment(node));
    cluster.start(node);
  }
  cluster.settle();
  VerifiedLoad load(cluster, seeds(1).front());
  load.await_each_command();

  restart_with(cluster, load, 0, vdisk_program());
  restart_with(cluster, load, 1, vdisk_program());
  cluster[0].refuses({"upgrade"}, 1, "node 'n2' runs an older release");
  install(cluster[2], vdisk_program());
  cluster[2].refuses({"upgrade"}, 1, "the running server is an older vdisk");
  restart_with(cluster, load, 2, vdisk_program());
  restart_with(cluster, load, 1, old_release());
  cluster[2].refuses({"upgrade"}, 1, "node 'n1' runs an older release");
  for (size_t node = 0; node < 3; ++node) CHECK(cluster[node].label_version() == 1);
  restart_with(cluster, load, 1, vdisk_program());

  CHECK(cluster[1].json({"upgrade"}, "/previous_format") == "1");
  for (size_t node = 0; node < 3; ++node) CHECK(cluster.status(node)["format"] == 2);
  for (int round = 0; round < 12; ++round) load.await_commands();
  load.finish();
  std::cerr << load.summary() << "\n";
  CHECK_THAT(load.summary(), Catch::Contains(", 0 requests failed"));

  cluster.stop(2, SIGTERM);
  install(cluster[2], old_release());
  cluster[2].refuses({"delete", "d0", "--with-snapshots"}, 1, kLabelRefusal);
  cluster[2].refuses({"serve"}, 1, kLabelRefusal);
  const size_t late = cluster.prepare();
  install(cluster[late], old_release());
  cluster[late].refuses(Words{"cluster", "join"} + cluster.enrollment(late), 1, "version 2");
  cluster[late].refuses(Words{"cluster", "join", "--replace"} + cluster.enrollment(2), 1,
                        "version 2");
  CHECK(cluster.status(0)["cluster"]["nodes"].size() == 3);
}

// The copy's label is at version 1, and it has the last layout that 0.1.0 can read.
TEST_CASE("0.1.0: it changes nothing from a copy of a node's store", "[.][upgrade]") {
  Cluster cluster(0);
  install(cluster[cluster.prepare()], old_release());
  cluster[0].ok(Words{"cluster", "init"} + cluster.enrollment(0));
  install(cluster[0], vdisk_program());
  cluster.start(0);
  cluster.add();
  cluster.add();
  cluster.settle();
  cluster[0].ok({"import", "-", "d"}, "bytes");
  cluster.stop(2, SIGTERM);
  cluster[2].ok({"list"});
  Sandbox copy;
  run_ok({"cp", "-a", cluster[2].store, copy.store});
  cluster[2].ok({"upgrade"});

  install(copy, old_release());
  CHECK(copy.vdisk({"delete", "d"}).code == 1);
  CHECK(cluster[0].content("d") == "bytes");
}

TEST_CASE("0.1.0: it takes turns with this release on a store until the upgrade", "[.][upgrade]") {
  Sandbox machine;
  const std::string image = patchy_image(4 * kMiB);
  Words disks;
  for (const std::string& program :
       {old_release(), vdisk_program(), old_release(), vdisk_program()}) {
    install(machine, program);
    const std::string disk = fmt::format("d{}", disks.size());
    machine.ok({"import", "-", "parent", "--format", "raw"}, image);
    machine.ok({"drive", "add", machine.path(disk)});
    machine.ok({"snapshot", "parent@s"});
    machine.ok({"clone", "parent@s", disk});
    machine.ok({"delete", "parent", "--with-snapshots"});
    disks.push_back(disk);
    machine.serve();
    Nbd(machine.uri(disk)).write(0, image.substr(0, 100000));
    for (const char* pass : {"dedup", "gc", "scrub"}) machine.ok({pass});
    machine.stop_server(SIGKILL);
    for (const std::string& each : disks) CHECK((machine.content(each) == image));
  }
  machine.ok({"upgrade"});
  machine.ok({"delete", "d0"});
  machine.ok({"gc"});
  CHECK((machine.content("d1") == image));
  install(machine, old_release());
  machine.refuses({"list"}, 1, kLabelRefusal);
}

}  // namespace
}  // namespace vdisk::test
