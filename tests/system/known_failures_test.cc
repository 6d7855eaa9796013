// Tests one machine's store against failures that users of other block stores have met.
#include <list>

#include "base/bytes.h"
#include "node/control/connect.h"
#include "tests/support/background.h"
#include "tests/support/check.h"
#include "tests/support/models/random.h"
#include "tests/support/nbd_client.h"
#include "tests/support/sandbox.h"

namespace vdisk::test {
namespace {

std::string counter(uint64_t value) { return fmt::format("{:016}", value); }

TEST_CASE_METHOD(Sandbox, "field: snapshots in two loops disturb no read, and never change") {
  ok({"create", "d", "1M"});
  serve();
  const Nbd client(uri("d"));
  client.write(0, counter(0));
  Repeater writer([&](uint64_t round) {
    client.write(0, counter(round + 1));
    ensure(client.read(0, 16) == counter(round + 1), "a read gave an old value");
  });
  std::array<std::map<std::string, std::string>, 2> first_seen;
  std::list<Repeater> loops;
  for (auto& seen : first_seen) {
    loops.emplace_back([&, loop = loops.size()](uint64_t round) {
      const std::string ref = fmt::format("d@{}-{}", loop, round);
      const std::string acknowledged = counter(writer.rounds());
      ok({"snapshot", ref});
      seen[ref] = Nbd(uri(ref)).read(0, 16);
      ensure(seen[ref] >= acknowledged, ref + " lacks an acknowledged write");
    });
  }
  for (Repeater& loop : loops) loop.wait_for_more(20);
  for (Repeater& loop : loops) loop.stop();
  writer.stop();
  for (const auto& seen : first_seen) {
    for (const auto& [ref, value] : seen) CHECK(Nbd(uri(ref)).read(0, 16) == value);
  }
}

TEST_CASE_METHOD(Sandbox, "field: an NBD source that fails one read leaves no disk") {
  if (GENERATE(false, true)) serve();
  const Process source(
      {"nbdkit", "-f", "-U", path("source.sock"), "-P", path("ready"), "eval", "get_size=echo 4M",
       R"(pread=[ "$4" = 2097152 ] && { echo EIO >&2; exit 1; }; yes | head -c "$3")"});
  wait_until("the source listens", [&] { return ::access(path("ready").c_str(), F_OK) == 0; });
  refuses({"import", "nbd+unix:///?socket=" + path("source.sock"), "d"}, 1, "offset 2097152");
  CHECK(disk_names().empty());
}

TEST_CASE_METHOD(Sandbox,
                 "field: 1000 snapshots and a clone chain 100 deep all open after a restart") {
  ok({"create", "c0", "1M"});
  serve();
  {
    const auto connection = must(node::Connection::open(store, node::Role::kBrief, {}));
    const Nbd base(uri("c0"));
    for (uint64_t i = 0; i < 1000; ++i) {
      base.write(0, counter(i));
      must(connection->control().snapshot(Words{fmt::format("c0@{}", i)}, ""));
    }
    for (uint64_t depth = 1; depth <= 100; ++depth) {
      must(connection->control().clone(fmt::format("c{}", depth - 1), fmt::format("c{}", depth)));
      Nbd(uri(fmt::format("c{}", depth))).write(depth * 4096, counter(depth));
    }
  }
  stop_server(SIGKILL);
  serve();
  for (uint64_t i = 0; i < 1000; ++i)
    REQUIRE(Nbd(uri(fmt::format("c0@{}", i))).read(0, 16) == counter(i));
  CHECK(json({"info", "c0"}, "/snapshots/999/name") == "\"999\"");
  std::string wanted = content("c0");
  for (uint64_t depth = 1; depth <= 100; ++depth) {
    wanted.replace(depth * 4096, 16, counter(depth));
    REQUIRE((Nbd(uri(fmt::format("c{}", depth))).read(0, kMiB) == wanted));
  }
}

TEST_CASE_METHOD(Sandbox, "field: a clone outlives its parent and the parent's snapshot") {
  const std::string image = Random(1).bytes(9 * kMiB);
  ok({"import", "-", "parent"}, image);
  ok({"snapshot", "parent@s"});
  ok({"clone", "parent@s", "child"});
  serve();
  {
    const Nbd child(uri("child"));
    Nbd(uri("parent")).write(0, std::string(image.size(), 'x'));
    ok({"delete", "parent@s"});
    ok({"delete", "parent"});
    CHECK((child.read(0, image.size()) == image));
  }
  stop_server(SIGKILL);
  CHECK(disk_names() == Words{"child"});
  CHECK((content("child") == image));
}

TEST_CASE_METHOD(Sandbox, "field: a disk grows under writes, and new connections see its size") {
  ok({"create", "d", "1000001"});
  serve();
  Random random(1);
  std::string wanted(1000001, '\0');
  const Nbd client(uri("d"));
  Repeater writer([&](uint64_t round) {
    const std::string bytes = random.bytes(5000);
    const uint64_t last = wanted.size() - bytes.size();
    const uint64_t offset = round % 2 == 0 ? last : random.between(0, last);
    client.write(offset, bytes);
    wanted.replace(offset, bytes.size(), bytes);
  });
  uint64_t size = 1000001;
  for (int round = 0; round < 10; ++round) {
    writer.wait_for_more(20);
    size += round * 1000 + 1;
    ok({"resize", "d", std::to_string(size)});
    CHECK(Nbd(uri("d")).size() == size);
  }
  writer.stop();
  stop_server(SIGKILL);
  wanted.resize(size);
  CHECK((content("d") == wanted));
}

}  // namespace
}  // namespace vdisk::test
