// gc, dedup, scrub and df, through the real command and server.
#include <fcntl.h>

#include <filesystem>
#include <nlohmann/json.hpp>
#include <set>
#include <thread>

#include "base/bytes.h"
#include "extentstore/group_format.h"
#include "metastore/local_store.h"
#include "tests/support/background.h"
#include "tests/support/check.h"
#include "tests/support/models/random.h"
#include "tests/support/mounts.h"
#include "tests/support/nbd_client.h"
#include "tests/support/store_fixture.h"
#include "vdiskmap/scrub_log.h"

namespace vdisk::test {
namespace {

namespace fs = std::filesystem;

// The exit code is ignored, since du complains of the files that gc removes while it runs.
uint64_t du(const std::string& path) { return std::stoull(run({"du", "-sB1", path}).out); }

void damage_first_group(const std::string& store) {
  const OpenFile group(fs::directory_iterator(store + "/drive/groups")->path(), O_WRONLY);
  group.write(extentstore::offset_of({3}) + 100, "damage");
}

TEST_CASE_METHOD(Sandbox, "space: a second ext4 image of the same files costs under a fifth") {
  Random random(1);
  std::vector<std::string> files(1500);
  for (std::string& bytes : files)
    bytes = random.bytes(random.between(1, random.percent(5) ? 500000 : 40000));
  std::vector<uint64_t> used;
  for (const std::string name : {"a", "b"}) {
    for (const std::string& bytes : files) {
      const std::string folder = path(fmt::format("{}-files/{}", name, random.between(1, 20)));
      fs::create_directories(folder);
      spit(fmt::format("{}/{}", folder, random.next()), bytes);
    }
    run_ok({"/sbin/mke2fs", "-q", "-t", "ext4", "-b", "4096", "-d", path(name + "-files"),
            path(name), name == "a" ? "128M" : "200M"});
    ok({"import", path(name), name});
    ok({"dedup"});
    used.push_back(du(store));
  }
  CHECK(used[1] - used[0] < used[0] / 5);
  ok({"delete", "a"});
  ok({"gc"});
  CHECK((content("b") == slurp(path("b"))));
}

TEST_CASE_METHOD(Sandbox, "space: deleting a snapshot gives its space back, as df foretold") {
  const bool has_server = GENERATE(false, true);
  if (has_server) serve();
  ok({"import", "-", "d"}, Random(1).bytes(32 * kMiB));
  ok({"snapshot", "d@s"});
  ok({"resize", "d", "0", "--shrink"});
  ok({"import", "-", "e"}, Random(2).bytes(32 * kMiB));

  const auto df = nlohmann::json::parse(ok({"df", "d@s", "--json"}));
  const auto field = [&](const char* name) { return df.at(name).get<uint64_t>(); };
  CHECK(field("provisioned") - field("saved_thin") == field("written"));
  CHECK(field("written") - field("saved_sharing") - field("saved_dedup") -
            field("saved_compression") ==
        field("live"));
  CHECK(field("live") + field("reclaimable") + field("overhead") + field("metadata") +
            field("reserve") ==
        field("physical"));
  const uint64_t before = du(store);
  CHECK(field("physical") == Approx(before).epsilon(0.01));
  ok({"delete", "d@s"});
  ok({"gc"});
  CHECK(before - du(store) == Approx(field("freed_by_delete")).epsilon(0.02));
  CHECK(field("freed_by_delete") >= 32 * kMiB);

  for (const char* name : {"d", "e"}) ok({"delete", name});
  const uint64_t freed = number({"gc"}, "/freed");
  CHECK((has_server || freed >= 32 * kMiB));  // A server may have got there first.
  CHECK(du(store) < kMiB);
}

TEST_CASE_METHOD(Sandbox, "space: a server dedups, compresses and collects with no command") {
  const std::string noise = Random(1).bytes(16 * kMiB);
  std::string words = Random(2).bytes(16 * kMiB);
  for (char& byte : words) byte &= 1;
  serve();
  ok({"create", "d", "48M"});
  const Nbd client(uri("d"));
  client.write(0, Random(3).bytes(32 * kMiB));
  client.write(0, noise + noise + words);
  wait_until("the store shrinks", [&] { return du(store) < 22 * kMiB; });
  CHECK((client.read(0, 48 * kMiB) == noise + noise + words));
  client.trim(0, 48 * kMiB);
  wait_until("the store is empty", [&] { return du(store) < 2 * kMiB; });
}

TEST_CASE_METHOD(Sandbox, "space: overwriting at random stays within the stated bound", "[alone]") {
  constexpr uint64_t kLive = 256 * kMiB;
  ok({"create", "d", std::to_string(kLive)});
  serve();
  uint64_t most = 0;
  Repeater watcher([&](uint64_t) { most = std::max(most, du(store)); });
  for (int seed = 1; seed <= 5; ++seed) {
    run_ok({"fio", "--name=job", "--ioengine=nbd", "--uri=" + uri("d"), "--rw=randwrite",
            "--bs=64k", "--iodepth=8", "--size=256m", "--io_size=1g", "--norandommap",
            "--refill_buffers", fmt::format("--randseed={}", seed)});
  }
  watcher.stop();
  CHECK(most < kLive * 3 / 2 + 768 * kMiB);
  CHECK(vdisk({"scrub"}).code == 0);
}

std::set<std::string> group_files(const std::string& store) {
  std::set<std::string> names;
  for (const auto& entry : fs::directory_iterator(store + "/drive/groups"))
    names.insert(entry.path().filename());
  return names;
}

TEST_CASE_METHOD(Sandbox, "space: passes can be killed at any instant") {
  Random random(seeds(1).front());
  const auto compressible = [&](uint64_t size) {
    std::string bytes = random.bytes(size);
    for (char& byte : bytes) byte &= 7;
    return bytes;
  };
  std::string wanted(16 * kMiB, '\0');
  ok({"create", "d", "16M"});
  // A round counts only if the pass had made or removed a file, and the kill then cut it off.
  for (int rounds = 0, cut_off = 0; cut_off < 8; ++rounds) {
    REQUIRE(rounds < 100);
    serve();
    const Nbd client(uri("d"));
    // Each pass has duplicates to find, data to compress and garbage to remove.
    const std::string half = compressible(8 * kMiB);
    client.write(0, wanted = half + half);
    const std::set<std::string> before = group_files(store);
    Process pass(command({"dedup"}));
    while (pass.running() && group_files(store) == before) std::this_thread::yield();
    for (uint64_t writes = random.between(0, 60); writes > 0; --writes) {
      const std::string bytes =
          wanted.substr(random.between(0, 4000) * 4096, random.between(1, 16) * 4096);
      const uint64_t offset = random.between(0, 4000) * 4096;
      client.write(offset, bytes);
      wanted.replace(offset, bytes.size(), bytes);
    }
    stop_server(SIGKILL);
    // Only a command whose call had reached the server fails like that.
    cut_off += contains(pass.wait().err, "see whether the command took effect") ? 1 : 0;
    REQUIRE((content("d") == wanted));
  }
  CHECK(vdisk({"scrub"}).code == 0);
}

TEST_CASE_METHOD(Sandbox, "space: gc and dedup say what they leave undone") {
  if (GENERATE(false, true)) serve();
  ok({"import", "-", "d"}, Random(1).bytes(kMiB));
  damage_first_group(store);
  ok({"resize", "d", "512K", "--shrink"});
  const Outcome outcome = vdisk({"dedup", "--json"});
  CHECK(outcome.code == 0);
  for (const char* line : {"gc skipped data that it cannot read", "dedup skipped data"}) {
    CHECK(contains(outcome.err, line));
    CHECK(contains(nlohmann::json::parse(outcome.out).at("skipped").dump(), line));
  }
  ok({"delete", "d"});
  CHECK(json({"gc"}, "/skipped") == "[]");
  CHECK(json({"status"}, "/problems") == "[]");
}

TEST_CASE_METHOD(Sandbox, "space: set changes what info shows, and refuses what it does not know") {
  if (GENERATE(false, true)) serve();
  ok({"create", "d", "1M"});
  ok({"set", "d", "dedup=off"});
  refuses({"set", "d", "compression=off", "colour=red"}, 2, "colour");
  refuses({"set", "d", "compression=maybe"}, 2, "on or off");
  refuses({"set", "none", "dedup=on"}, 1, "no disk");
  CHECK(json({"info", "d"}, "/dedup") + json({"info", "d"}, "/compression") == "falsetrue");
}

TEST_CASE_METHOD(Sandbox,
                 "field: trimming a fresh 1 TiB disk twice stores nothing, and stalls no reader") {
  ok({"import", "-", "other"}, "bytes");
  ok({"create", "d", "1T"});
  serve();
  const Nbd reader(uri("other"));
  Repeater reading([&](uint64_t) { ensure(reader.read(0, 5) == "bytes", "misread"); });
  const uint64_t before = du(store + "/drive");
  const Nbd client(uri("d"));
  for (uint64_t offset = 0; offset < 2 * kTiB; offset += 2 * kGiB) {
    client.trim(offset % kTiB, 2 * kGiB);
    if (offset % (128 * kGiB) == 0) reading.wait_for_more(1);
  }
  reading.stop();
  CHECK(number({"info", "d"}, "/allocated") == 0);
  CHECK(du(store + "/drive") == before);
}

TEST_CASE_METHOD(Sandbox,
                 "field: flipped bytes give EIO for their block alone, and scrub names it") {
  const std::string data = Random(1).bytes(kMiB);
  ok({"import", "-", "d"}, data);
  CHECK(contains(ok({"scrub"}), "no damage"));
  damage_first_group(store);
  serve();
  const Nbd client(uri("d"));
  CHECK(nbd_errno_of([&] { client.read(12288, 1); }) == EIO);
  CHECK((client.read(0, 12288) + client.read(16384, kMiB - 16384) ==
         data.substr(0, 12288) + data.substr(16384)));
  const Outcome scrubbed = vdisk({"scrub"});
  CHECK(scrubbed.code == 1);
  CHECK(contains(scrubbed.err, "'d' at offset 12288"));
  CHECK(contains(scrubbed.out, "4096"));

  client.write(12288, data.substr(12288, 4096));
  CHECK(json({"scrub"}, "/damage") == "[]");
}

TEST_CASE_METHOD(Sandbox, "space: a server scrubs when the last scrub is a month old") {
  ok({"import", "-", "d"}, Random(1).bytes(kMiB));
  damage_first_group(store);
  const auto files = make_posix_file_system();
  must(vdiskmap::write_last_scrub(*must(metastore::open_local_store(*files, store + "/meta", {})),
                                  {::time(nullptr) - 31 * 86400, 0}));
  serve();
  wait_until("status tells of the damage",
             [&] { return contains(ok({"status"}), "found damage"); });
}

}  // namespace
}  // namespace vdisk::test
