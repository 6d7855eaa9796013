// Tests send, receive, mirrors and schedules, through the real vdisk program.
#include <nlohmann/json.hpp>
#include <set>
#include <thread>

#include "base/bytes.h"
#include "tests/support/background.h"
#include "tests/support/check.h"
#include "tests/support/cluster.h"
#include "tests/support/models/random.h"
#include "tests/support/nbd_client.h"

namespace vdisk::test {
namespace {

using Json = nlohmann::json;

// Returns a shell command that runs vdisk on that store. No sandbox's path has a quote in it.
std::string shell_command_for(const Sandbox& store) {
  return fmt::format("'{}' --store '{}'", vdisk_program(), store.store);
}

Json snapshots_of(const Sandbox& store, const std::string& disk) {
  return Json::parse(store.json({"info", disk}, "/snapshots"));
}

TEST_CASE_METHOD(Sandbox, "backup: a small change to a huge disk makes a small stream") {
  Random random(1);
  ok({"create", "d", "1T"});
  serve();
  const Nbd disk(uri("d"));
  for (uint64_t at = 0; at < 1024; at += 16) disk.write(at * kGiB, std::string(64 * kKiB, 'x'));
  ok({"snapshot", "d@a"});
  Json changes = Json::array();
  for (uint64_t i = 0; i < 50; ++i) {
    disk.write(i * 20 * kGiB + kBlockSize, random.bytes(kBlockSize));
    changes.push_back({{"offset", i * 20 * kGiB + kBlockSize}, {"length", kBlockSize}});
  }
  CHECK(Json::parse(ok({"diff", "d@a", "d", "--json"})) == changes);
  ok({"snapshot", "d@b"});
  CHECK(Json::parse(ok({"diff", "d@b", "d", "--json"})) == Json::array());
  const std::string first = ok({"send", "d@a"});
  const std::string second = ok({"send", "d@b", "--since", "d@a"});
  CHECK(first.size() < 64 * kKiB);
  CHECK(second.size() < 220 * kKiB);

  Sandbox target;
  target.refuses({"receive", "d"}, 1, "empty");
  target.ok({"receive", "d"}, first);
  target.serve();
  CHECK(target.vdisk({"receive", "d"}, second.substr(0, second.size() - 1)).code == 1);
  {
    const Nbd attached(target.uri("d"));
    CHECK(contains(target.vdisk({"receive", "d"}, second).err, "attached"));
  }
  target.ok({"receive", "d"}, second);
  CHECK(contains(
      run_ok({"qemu-img", "compare", "-f", "raw", "-F", "raw", uri("d@b"), target.uri("d")}),
      "identical"));
}

TEST_CASE_METHOD(Sandbox,
                 "backup: a pipe within one store that is not served ends, also if refused") {
  const std::string image = Random(1).bytes(8 * kMiB);
  ok({"import", "-", "d", "--format", "raw"}, image);
  ok({"snapshot", "d@a"});
  const Words pipe{"sh", "-c",
                   fmt::format("{0} send d@a | {0} receive e", shell_command_for(*this))};
  run_ok(pipe);
  CHECK((content("e@a") == image));
  CHECK(contains(run(pipe).err, "already exists"));
}

TEST_CASE_METHOD(Sandbox,
                 "mirror: killed at random on either side, the copy is whole and converges") {
  constexpr uint64_t kPlaces = 32;
  constexpr uint64_t kPiece = 256 * kKiB;
  Random random(seeds(1).front());
  Sandbox target;
  target.ok({"create", "other", "1M"});
  ok({"create", "d", std::to_string(kPlaces * kPiece)});
  target.serve();
  serve();
  // Write N goes to place N mod kPlaces, so the highest number found determines the whole disk.
  const auto piece = [&](uint64_t write) {
    std::string bytes = Random(write).bytes(kPiece);
    vdisk::store(bytes.data(), write);
    return bytes;
  };
  uint64_t written = 0;
  const auto write_more = [&] {
    const Nbd disk(uri("d"));
    for (uint64_t left = written == 0 ? kPlaces : random.between(1, 20); left > 0;
         --left, ++written)
      disk.write(written % kPlaces * kPiece, piece(written));
  };
  uint64_t copied = 0;
  const auto check_copy = [&] {
    if (target.vdisk({"info", "d"}).code != 0) return ensure(copied == 0, "the copy has gone");
    const std::string bytes = target.content("d");
    uint64_t last = 0;
    for (uint64_t place = 0; place < kPlaces; ++place)
      last = std::max(last, load<uint64_t>(&bytes[place * kPiece]));
    ensure(last >= std::exchange(copied, last), "the copy has gone back");
    for (uint64_t write = last + 1 - kPlaces; write <= last; ++write)
      ensure(bytes.substr(write % kPlaces * kPiece, kPiece) == piece(write), "the copy is mixed");
  };

  const Words mirroring{"mirror", "run", "d", "--to", shell_command_for(target), "--every", "1"};
  for (int round = 0; round < 40; ++round) {
    write_more();
    Process mirror(command(mirroring));
    std::this_thread::sleep_for(
        std::chrono::milliseconds(random.between(10, 200)));  // Varies when the kill lands.
    if (const uint64_t victim = random.between(0, 2); victim < 2) {
      Sandbox& side = victim == 0 ? *this : target;
      side.stop_server(SIGKILL);
      side.serve();
    }
    mirror.stop(SIGKILL);
    check_copy();
  }
  write_more();
  const Process mirror(command(mirroring));
  wait_until("the copy converges", [&] {
    check_copy();
    return copied == written - 1 && snapshots_of(*this, "d").size() == 1 &&
           snapshots_of(target, "d").size() == 1;
  });
  CHECK(Json::parse(target.ok({"mirror", "status", "--json"})).at(0).at("role") == "copy");
}

TEST_CASE_METHOD(Sandbox,
                 "mirror: it rides out an outage, and gives up on a link that stands still") {
  Sandbox target;
  ok({"import", "-", "d"}, "first");
  const std::string link = fmt::format("test -e '{}' && {}", path("up"), shell_command_for(target));
  const Process mirror(command({"mirror", "run", "d", "--to", link, "--every", "1"}));
  wait_until("it says so", [&] { return contains(mirror.err(), "failed"); });
  CHECK(snapshots_of(*this, "d").empty());
  spit(path("up"), "");
  wait_until("it resumes", [&] { return contains(mirror.err(), "up to date"); });
  CHECK(target.content("d") == "first");
  CHECK(json({"mirror", "status"}, "/0/role") == "\"source\"");
  refuses({"mirror", "run", "d", "--once", "--to", "sleep 60; :", "--timeout", "1"}, 1,
          "stood still");
  refuses({"mirror", "run", "d", "--once", "--to", "echo"}, 1, "not vdisk's");
}

TEST_CASE_METHOD(
    Sandbox, "mirror: a copy in a cluster is promoted, planned or abruptly, and mirrored back") {
  Cluster cluster(3);
  Sandbox& there = cluster[1];
  ok({"create", "d", "1M"});
  serve();
  const Words forth{"mirror", "run", "d", "--once", "--to", shell_command_for(cluster[0])};
  const Words back{"mirror", "run", "d", "--once", "--to", shell_command_for(*this)};
  ok(forth);
  Nbd(uri("d")).write(0, "one");
  ok(forth);
  CHECK(nbd_errno_of([&] { Nbd(there.uri("d")).write(0, "x"); }) == EPERM);
  {
    const Nbd guest(uri("d"));
    guest.write(0, "two");
    there.refuses({"mirror", "promote", "d", "--from", shell_command_for(*this)}, 1, "attached");
  }
  there.refuses({"mirror", "promote", "d", "--from", shell_command_for(cluster[2])}, 2,
                "this very store");
  there.ok({"mirror", "promote", "d", "--from", shell_command_for(*this)});
  CHECK(Nbd(there.uri("d")).read(0, 3) == "two");
  CHECK(nbd_errno_of([&] { Nbd(uri("d")).write(0, "x"); }) == EPERM);
  refuses(forth, 1, "read-only");

  Nbd(there.uri("d")).write(0, "six");
  there.ok(back);
  Nbd(there.uri("d")).write(0, "ten");
  ok({"mirror", "promote", "d", "--force"});
  CHECK(Nbd(uri("d")).read(0, 3) == "six");
  there.refuses(back, 1, "writable");

  // Only a rollback may discard the writes that the old source alone has.
  there.ok({"set", "d", "readonly=on"});
  refuses(forth, 1, "vdisk rollback d@mirror-");
  CHECK(Nbd(there.uri("d")).read(0, 3) == "ten");
  there.ok({"rollback", "d@" + snapshots_of(there, "d").back().at("name").get<std::string>()});
  Nbd(uri("d")).write(0, "end");
  ok(forth);
  CHECK(Nbd(cluster[2].uri("d")).read(0, 3) == "end");
}

TEST_CASE_METHOD(Sandbox, "schedule: it keeps the latest of its own snapshots, and all others") {
  ok({"create", "d", "1M"});
  ok({"snapshot", "d@auto-1s-mine"});
  refuses({"set", "d", "schedule=1s:0"}, 2, "keep 1 to");
  serve();
  ok({"set", "d", "schedule=1s:2"});
  std::set<std::string> seen;
  wait_until("it has taken four, and kept two", [&] {
    const auto all = snapshots_of(*this, "d");
    for (const auto& snapshot : all) seen.insert(snapshot.at("name").get<std::string>());
    return seen.size() >= 5 && all.size() == 3;
  });
  CHECK(json({"info", "d"}, "/snapshots/0/name") == "\"auto-1s-mine\"");
  ok({"clone", "d", "e"});
  CHECK(json({"info", "e"}, "/schedule") == "\"off\"");
}

}  // namespace
}  // namespace vdisk::test
