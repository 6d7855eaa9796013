// Tests how a store gets its format, and how that changes: by an upgrade, with a power cut at each
// of its syncs, and by a salvage or a restore. compatibility_test.cc upgrades real 0.1.0 stores.
#include <filesystem>
#include <mutex>
#include <nlohmann/json.hpp>

#include "node/folder/reconversion.h"
#include "tests/support/check.h"
#include "tests/support/cluster.h"
#include "tests/support/models/block_model.h"
#include "tests/support/space_oracle.h"
#include "tests/support/store_fixture.h"
#include "vdiskmap/keys.h"

namespace vdisk::test {
namespace {

using vdiskmap::Format;

node::Options in_format_1() {
  node::Options options = small_options();
  options.create_format = Format::kVersion1;
  return options;
}

void make_in_format_1(const Sandbox& sandbox) {
  must(open_node(*make_posix_file_system(), in_format_1(), sandbox.store));
}

void set_label_version(FileSystem& files, const std::string& store, uint64_t version) {
  node::StoreLabel label = must(node::read_store_label(files, store));
  label.version = version;
  must(node::write_store_label(files, store, label));
}

// Blocks with odd stamps compress, and blocks with equal stamps are duplicates.
void write_stamps(node::Node& node, const std::string& disk, uint64_t first_block, uint64_t count,
                  uint64_t first_stamp) {
  std::string bytes;
  for (uint64_t i = 0; i < count; ++i) bytes += stamped_block(first_stamp + 2 * i);
  const auto device = must(node.disks().access.attach(disk));
  must(device->write(first_block * kBlockSize, bytes));
  must(device->flush());
}

// Gives the store snapshots, clones of a deleted parent, duplicates whose source has been deleted,
// compressed data, garbage, and writes that are only in a journal.
void give_a_past(node::Node& node) {
  auto& commands = node.disks().commands;
  const auto snapshot = [&](const std::string& ref) {
    must(node.disks().snapshots.take(std::vector{ref}, ""));
  };
  for (const char* disk : {"parent", "twin"}) {
    must(commands.create(disk, 64 * kBlockSize));
    write_stamps(node, disk, 0, 24, 1001);
    write_stamps(node, disk, 24, 24, 2000);
  }
  REQUIRE(must(node.space().dedup(unpaced)).deduped > 0);
  REQUIRE(must(node.usage("", unpaced)).saved_compression > 0);
  snapshot("parent@a");
  must(commands.clone("parent@a", "early"));
  write_stamps(node, "parent", 10, 20, 3000);
  must(commands.clone("parent", "late"));
  must(commands.remove("parent", true));
  write_stamps(node, "early", 0, 12, 4001);
  snapshot("early@a");
  write_stamps(node, "early", 6, 30, 5000);
  snapshot("twin@a");
  write_stamps(node, "twin", 40, 10, 6000);
}

// Deletes the disks one by one. After each, gc must leave the rest whole, and in the end nothing.
void check_gc_is_exact(node::Node& node, Contents expected) {
  must(check_nothing_live_is_reaped(node.maps(), node.seams()));
  for (const std::string disk : {"twin", "late", "early"}) {
    must(node.disks().commands.remove(disk, true));
    std::erase_if(expected, [&](const auto& image) { return image.first.starts_with(disk); });
    must(node.space().gc(unpaced));
    REQUIRE((must(read_contents(node)) == expected));
    must(check_nothing_dead_stays(node.maps(), node.seams()));
  }
  CHECK(must(node.maps().store.scan(vdiskmap::keys::kExtents, "", 1)).empty());
  CHECK(must(node.maps().store.scan(vdiskmap::keys::kMapNodes, "", 1)).empty());
}

TEST_CASE("upgrade: a power cut at any sync loses nothing, and a second run finishes") {
  SimFileSystem files;
  const auto node = must(open_node(files, in_format_1()));
  give_a_past(*node);
  const Contents expected = must(read_contents(*node));

  std::mutex mutex;
  Random random(seeds(1).front());
  std::vector<std::pair<std::string, std::unique_ptr<SimFileSystem>>> crashes;
  SimFileSystem::Hooks hooks;
  hooks.before_sync = [&](const std::string& path) {
    const std::lock_guard lock(mutex);

    for (const uint64_t percent : {uint64_t{0}, random.between(50, 100)})
      crashes.emplace_back("a cut before a sync of " + path,
                           files.after_power_cut(random, percent));
    return SyncFate::kWorks;
  };
  files.set_hooks(hooks);
  // A guest writes again what its disk holds, so old extents die while the conversion runs.
  int writes = 0;
  uint64_t progress = 0;
  const auto with_writes = [&](uint64_t bytes, bool may_wait) {
    progress += bytes;
    if (may_wait && writes++ < 2) write_stamps(*node, "early", 6, 30, 5000);
    return Status();
  };
  CHECK(must(node->upgrade(with_writes)) == Format::kVersion1);
  CHECK(writes >= 2);
  CHECK(progress > 0);
  files.set_hooks({});
  crashes.emplace_back("a cut at the end", files.after_power_cut(random, 0));

  std::set<std::pair<uint64_t, Format>> stages;
  Format last = Format::kVersion1;
  for (const auto& [where, crashed] : crashes) {
    CAPTURE(where);
    const uint64_t label = must(node::read_store_label(*crashed, kSimStore)).version;
    const auto reopened = must(open_node(*crashed));
    last = must(reopened->format());
    stages.emplace(label, last);
    REQUIRE((must(read_contents(*reopened)) == expected));
    CHECK(must(reopened->upgrade(unpaced)) == last);
    CHECK(must(reopened->format()) == Format::kVersion2);
    CHECK(must(reopened->space().scrub(unpaced)).damaged_ranges == 0);
    check_gc_is_exact(*reopened, expected);
  }
  CHECK(last == Format::kVersion2);
  // No crash leaves converted metadata behind a label that 0.1.0 would open.
  CHECK(stages == decltype(stages){{1, Format::kVersion1},
                                   {2, Format::kVersion1},
                                   {2, Format::kConverting},
                                   {2, Format::kVersion2}});
}

TEST_CASE("upgrade: nothing is converted if the label cannot be raised") {
  SimFileSystem files;
  const auto node = must(open_node(files, in_format_1()));
  SimFileSystem::Hooks hooks;
  hooks.before_sync = [](const std::string& path) {
    return path.ends_with("vdisk-store.new") ? SyncFate::kFails : SyncFate::kWorks;
  };
  files.set_hooks(hooks);
  CHECK(!node->upgrade(unpaced));
  CHECK(must(node->format()) == Format::kVersion1);
  files.set_hooks({});
  must(node->upgrade(unpaced));
  CHECK(must(node::read_store_label(files, kSimStore)).version == 2);
}

TEST_CASE("upgrade: a store whose keys cannot be trusted is converted anew") {
  SimFileSystem files;
  auto node = must(open_node(files));
  give_a_past(*node);
  const Contents expected = must(read_contents(*node));
  const auto lose = [&](std::string_view prefix) {
    const auto entries = must(node->maps().store.scan(prefix, "", SIZE_MAX));
    REQUIRE(!entries.empty());
    for (const metastore::Entry& entry : entries)
      must(node->maps().store.apply(metastore::Mutation::remove(entry.key, entry.version)));
  };
  lose(vdiskmap::keys::kLoans);
  lose(vdiskmap::keys::kGroupExtents);
  SECTION("its old label has been put back") { set_label_version(files, kSimStore, 1); }
  SECTION("it has been salvaged") { must(node::note_reconversion(files, kSimStore)); }
  SECTION("it has been salvaged, and has lost its format key too") {
    lose(vdiskmap::keys::kFormat);
    must(node::note_reconversion(files, kSimStore));
  }
  node.reset();

  node = must(open_node(files));
  CHECK(must(node::read_store_label(files, kSimStore)).version == 2);
  CHECK(must(node->upgrade(unpaced)) == Format::kConverting);
  node.reset();
  node = must(open_node(files));
  CHECK(must(node->format()) == Format::kVersion2);
  check_gc_is_exact(*node, expected);
}

TEST_CASE("upgrade: a new store needs none, and a salvage keeps or redoes a store's format") {
  const bool is_old = GENERATE(false, true);
  const Sandbox box;
  if (is_old) make_in_format_1(box);
  box.ok({"import", "-", "kept"}, "bytes");
  CHECK(box.label_version() == (is_old ? 1 : 2));
  if (!is_old) CHECK(box.ok({"upgrade"}) == "The store is in format 2 already.\n");

  run_ok({"cp", "-a", box.store + "/meta", box.path("earlier")});
  box.ok({"import", "-", "lost"}, "more");
  std::filesystem::remove_all(box.store + "/meta");
  std::filesystem::rename(box.path("earlier"), box.store + "/meta");
  CHECK(contains(box.ok({"salvage"}), "before-salvage-1"));
  CHECK(box.label_version() == (is_old ? 1 : 2));
  CHECK(box.number({"status"}, "/format") == (is_old ? 1 : 2));
  CHECK(box.json({"status"}, "/converting") == (is_old ? "false" : "true"));

  CHECK(contains(box.ok({"upgrade"}), is_old ? "from format 1 to 2" : "Finished converting"));
  CHECK(box.json({"status"}, "/converting") == "false");
  CHECK(box.content("kept") == "bytes");
}

TEST_CASE("upgrade: a cluster has its founder's format, and its nodes have the cluster's") {
  Cluster cluster(0);
  make_in_format_1(cluster[cluster.prepare()]);
  cluster[0].ok(Words{"cluster", "init"} + cluster.enrollment(0));
  cluster.start(0);
  cluster.add();
  cluster.settle();
  CHECK(cluster[1].label_version() == 1);
  CHECK(cluster.status(1)["format"] == 1);

  // The command stands in for its own node's server.
  cluster.stop(1, SIGTERM);
  CHECK(cluster[1].json({"upgrade"}, "/converted") == "true");
  CHECK(cluster[0].label_version() == 2);
  CHECK(cluster[1].label_version() == 2);

  set_label_version(*make_posix_file_system(), cluster[1].store, 1);
  cluster.start(1);
  wait_until("the label is raised again", [&] { return cluster[1].label_version() == 2; });
  const size_t late = cluster.prepare();
  cluster[late].ok(Words{"cluster", "join"} + cluster.enrollment(late));
  CHECK(cluster[late].label_version() == 2);
}

TEST_CASE("upgrade: a restore that may have lost keys has the cluster converted anew") {
  Cluster cluster(3);
  CHECK(cluster[2].label_version() == 2);
  cluster[0].ok({"import", "-", "d"}, "bytes");
  const auto format_key = [&] {
    return present(must(cluster.non_member()->read(std::string(vdiskmap::keys::kFormat)))).version;
  };
  const metastore::Version founded = format_key();

  cluster.stop(2);
  cluster.wipe_etcd();
  wait_until("it is missed",
             [&] { return contains(cluster[0].ok({"status"}), "'n2' does not answer"); });
  cluster[0].ok({"cluster", "restore", "--force"});
  wait_until("the note is gone",
             [&] { return !std::filesystem::exists(cluster[0].store + "/reconvert"); });
  CHECK(format_key() != founded);
  cluster.start(2);
  wait_until("a server has converted it", [&] {
    const nlohmann::json status = cluster.status(1);
    return status["format"] == 2 && status["converting"] == false;
  });
  CHECK(cluster[1].content("d") == "bytes");
}

}  // namespace
}  // namespace vdisk::test
