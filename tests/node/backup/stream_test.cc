// Tests sending and receiving snapshots between two simulated stores.
#include "blockdev/space/defrag.h"
#include "node/backup/transfer.h"
#include "tests/support/check.h"
#include "tests/support/cluster_disk_fixture.h"
#include "tests/support/store_fixture.h"

namespace vdisk::test {
namespace {

using blockdev::ReceiveMode;

std::string content(node::Node& node, const std::string& ref) {
  return must(read_whole(*must(node.disks().access.attach_frozen(ref))));
}

Status receive(blockdev::Disks& disks, std::string_view stream, ReceiveMode receipt) {
  return node::receive_snapshot(disks, "d", receipt, [&](std::span<char> buffer) {
    const size_t length = stream.copy(buffer.data(), buffer.size());
    stream.remove_prefix(length);
    return Result<size_t>(length);
  });
}

Status receive(node::Node& node, std::string_view stream,
               ReceiveMode receipt = ReceiveMode::kPlain) {
  return receive(node.disks(), stream, receipt);
}

// A source store with a disk "d", and an empty target store.
struct SourceAndTarget {
  // Writes something, takes a snapshot, and returns the stream since `base`.
  std::string advance(const std::string& name, const std::string& base,
                      const std::string& series = "") {
    must(source.disk->write(random.between(0, 15) * kBlockSize, random.bytes(100)));
    return take(name, base, series);
  }
  std::string take(const std::string& name, const std::string& base,
                   const std::string& series = "") {
    const std::string ref = "d@" + name;
    must(source.node->disks().snapshots.take({&ref, 1}, series));
    return stream(name, base);
  }
  std::string stream(const std::string& name, const std::string& base) {
    std::string bytes;
    must(node::send_snapshot(source.node->disks(), base.empty() ? "" : "d@" + base, "d@" + name,
                             [&](std::string_view part) {
                               bytes += part;
                               return Status();
                             }));
    return bytes;
  }
  bool target_is_at(const std::string& name) {
    return content(*target, "d") == content(*source.node, "d@" + name);
  }

  Random random{1};
  OneDisk source{16 * kBlockSize};
  SimFileSystem files;
  // Keeps alive the crashed copies of `files` that `target` may be opened on.
  std::vector<std::unique_ptr<SimFileSystem>> cuts;
  std::unique_ptr<node::Node> target = must(open_node(files));
};

TEST_CASE(
    "backup: a chain of streams gives each snapshot, through any change, and diff covers it") {
  for (const uint64_t seed : seeds(12)) {
    CAPTURE(seed);
    SourceAndTarget pair;
    Random random(seed);
    blockdev::Disks& disks = pair.source.node->disks();
    must(receive(*pair.target, pair.advance("0", "")));
    for (int step = 1; step <= 20; ++step) {
      const std::string name = std::to_string(step);
      const std::string base = std::to_string(step - 1);
      for (uint64_t left = random.between(0, 3); left > 0; --left) {
        const uint64_t size = pair.source.disk->size();
        const uint64_t offset = random.between(0, size);
        const uint64_t length = random.between(0, size - offset);
        if (const uint64_t kind = random.between(0, 5); kind < 2) {
          must(pair.source.disk->write(
              offset, kind == 0 ? random.bytes(length) : std::string(length, 'x')));
        } else if (kind == 2) {
          must(pair.source.disk->zero(offset, length));
        } else {
          pair.source.disk.reset();
          must(kind == 3 ? disks.commands.rollback(fmt::format("d@{}", random.between(0, step - 1)))
                         : disks.commands.resize("d", random.between(0, 20 * kBlockSize), true));
          pair.source.disk = must(disks.access.attach("d"));
        }
      }
      must(receive(*pair.target, pair.take(name, base)));
      if (step % 5 == 0) must(pair.target->space().dedup(unpaced));
      const std::string wanted = content(*pair.source.node, "d@" + name);
      REQUIRE((content(*pair.target, "d") == wanted));
      REQUIRE((content(*pair.target, "d@" + name) == wanted));

      std::string patched = content(*pair.target, "d@" + base);
      patched.resize(wanted.size());
      must(node::list_changes(disks, "d@" + base, "d", [&](const blockdev::Range& range) {
        patched.replace(range.offset, range.length, wanted, range.offset, range.length);
        return Status();
      }));
      REQUIRE((patched == wanted));
    }
  }
}

TEST_CASE_METHOD(SourceAndTarget, "backup: a block that the base has only in part is sent whole") {
  must(source.disk->write(0, random.bytes(kBlockSize)));
  take("large", "");
  source.disk.reset();
  must(source.node->disks().commands.resize("d", 1000, true));
  must(receive(*target, take("small", "")));
  must(receive(*target, stream("large", "small")));
  CHECK(target_is_at("large"));
}

TEST_CASE_METHOD(SourceAndTarget,
                 "backup: a stream that is cut, damaged or too long changes nothing") {
  const bool is_first = GENERATE(true, false);
  if (!is_first) must(receive(*target, advance("a", "")));
  must(source.disk->zero(0, 4 * kBlockSize));
  must(source.disk->write(9 * kBlockSize, std::string(kBlockSize, 'x')));
  const std::string whole = advance("b", is_first ? "" : "a");
  const Contents before = must(read_contents(*target));
  for (size_t at = 0; at < whole.size(); ++at) {
    CAPTURE(at);
    std::string damaged = whole;
    damaged[at] ^= 1;
    REQUIRE(!receive(*target, damaged));
    REQUIRE(receive(*target, whole.substr(0, at)).is(Code::kCorrupt));
  }
  CHECK(receive(*target, whole + whole).is(Code::kCorrupt));
  CHECK((must(read_contents(*target)) == before));
  must(receive(*target, whole));
  CHECK(target_is_at("b"));
}

TEST_CASE_METHOD(SourceAndTarget, "backup: a stream is refused unless the target is at its base") {
  const std::string first = advance("a", "");
  const std::string second = advance("b", "a");
  CHECK(receive(*target, second).is(Code::kNotFound));
  must(receive(*target, first));
  CHECK(receive(*target, first).is(Code::kExists));
  CHECK(receive(*target, advance("c", "b")).is(Code::kRefused));

  SECTION("a base of the same name") {
    must(source.node->disks().commands.remove("d@a", false));
    advance("a", "");
    CHECK(receive(*target, advance("e", "a")).is(Code::kRefused));
  }
  SECTION("changed there") {
    must(must(target->disks().access.attach("d"))->write(0, "mine"));
    CHECK(receive(*target, second).is(Code::kRefused));
    CHECK(content(*target, "d").starts_with("mine"));
    must(target->disks().commands.rollback("d@a"));
  }
  SECTION("changed while the stream comes") {
    const blockdev::Changes changes = must(source.node->disks().access.changes("d@a", "d@b"));
    const auto draft =
        must(target->disks().receiver.receive("d", changes.delta, ReceiveMode::kPlain));
    must(must(target->disks().access.attach("d"))->write(0, "mine"));
    CHECK(draft->publish(changes.delta.size).is(Code::kRefused));
    CHECK(content(*target, "d").starts_with("mine"));
    must(target->disks().commands.rollback("d@a"));
  }
  CHECK(must(target->disks().reports.info("d")).snapshots.size() == 1);
  must(receive(*target, second));
  CHECK(receive(*target, second).is(Code::kExists));
  CHECK(target_is_at("b"));
}

TEST_CASE_METHOD(SourceAndTarget,
                 "backup: a power cut in a receipt leaves a whole state, which moves on") {
  const ReceiveMode receipt = GENERATE(ReceiveMode::kPlain, ReceiveMode::kMirror);
  must(receive(*target, advance("a", "", "m"), receipt));
  const std::string second = advance("b", "a", "m");
  const std::string third = advance("0", "b", "m");  // Its name sorts first.
  files.set_hooks({[&](const std::string&) {
                     for (const uint64_t percent : {0, 50, 100})
                       cuts.push_back(files.after_power_cut(random, percent));
                     return SyncFate::kWorks;
                   },
                   {},
                   {},
                   {},
                   {}});
  must(receive(*target, second, receipt));
  files.set_hooks({});
  size_t half_way = 0;
  for (const auto& cut : cuts) {
    target = must(open_node(*cut));
    must(target->space().gc(unpaced));
    const bool has_it = target->disks().reports.stat("d@b").has_value();
    if (!target_is_at("b")) {
      REQUIRE(target_is_at("a"));
      half_way += has_it ? 1 : 0;
      if (has_it && receipt == ReceiveMode::kMirror) {
        const auto forked = cut->after_kill();
        const auto promoted = must(open_node(*forked));
        must(promoted->disks().settings.set("d", {.read_only = false}));
        REQUIRE((content(*promoted, "d") == content(*source.node, "d@b")));
      }
      if (!has_it || receipt == ReceiveMode::kPlain) must(receive(*target, second, receipt));
    }
    must(receive(*target, third, receipt));
    REQUIRE(target_is_at("0"));
    const auto kept = must(target->disks().reports.info("d")).snapshots;
    REQUIRE(kept.back().name == "d@0");
    REQUIRE(kept.size() == (receipt == ReceiveMode::kMirror ? 1 : 3));
    target.reset();
  }
  CHECK(half_way > 0);
}

TEST_CASE_METHOD(SourceAndTarget,
                 "backup: a forced promotion has whatever a cut-off receipt brought") {
  const auto [first, next] = GENERATE(std::pair(ReceiveMode::kPlain, ReceiveMode::kMirror),
                                      std::pair(ReceiveMode::kMirror, ReceiveMode::kPromotion));
  must(receive(*target, advance("a", "", "m"), first));
  must(target->disks().settings.set("d", {.read_only = true}));
  const std::string second = advance("b", "a", "m");
  SimFileSystem::Hooks hooks;
  hooks.before_sync = [&](const std::string&) {
    cuts.push_back(files.after_kill());
    return SyncFate::kWorks;
  };
  files.set_hooks(hooks);
  must(receive(*target, second, next));
  files.set_hooks({});
  size_t half_way = 0;
  for (const auto& cut : cuts) {
    target = must(open_node(*cut));
    const bool has_it = target->disks().reports.stat("d@b").has_value();
    half_way += has_it && !target_is_at("b") ? 1 : 0;
    must(target->disks().snapshots.take(std::vector<std::string>{"d@scheduled"}));
    must(target->disks().settings.set("d", {.read_only = false}));
    REQUIRE(target_is_at(has_it ? "b" : "a"));
    target.reset();
  }
  CHECK(half_way > 0);
}

TEST_CASE_METHOD(SourceAndTarget,
                 "backup: a mirror's late receipt undoes neither a later one nor a promotion") {
  must(receive(*target, advance("a", "", "m"), ReceiveMode::kMirror));
  CHECK(must(target->disks().access.attach("d"))->write(0, "x").is(Code::kReadOnly));
  const std::string late = advance("b", "a", "m");
  const auto keeps_the_base = must(target->disks().access.attach("d@a"));
  const ReceiveMode receipt = GENERATE(ReceiveMode::kMirror, ReceiveMode::kPromotion);
  must(receive(*target, advance("c", "a", "m"), receipt));
  CHECK(!receive(*target, late, ReceiveMode::kMirror));
  CHECK(target_is_at("c"));
  CHECK(must(target->disks().access.attach("d"))->read_only() == (receipt == ReceiveMode::kMirror));
}

TEST_CASE_METHOD(SourceAndTarget,
                 "backup: a receipt that stalls does not undo its repeat on another node") {
  const std::string first = advance("a", "", "m");
  const std::string second = advance("b", "a", "m");
  int repeats = 0;
  for (int step = 0;; ++step) {
    CAPTURE(step);
    cluster_disk::ClusterDiskFixture fixture;
    must(fixture.world.disks(0).commands.remove("d", false));
    must(receive(fixture.world.disks(0), first, ReceiveMode::kMirror));
    bool is_repeated = false;
    const auto has_run = fixture.pause_at(step, [&] {
      is_repeated = receive(fixture.world.disks(1), second, ReceiveMode::kMirror).has_value();
    });
    best_effort(receive(fixture.world.disks(0), second, ReceiveMode::kMirror));
    fixture.world.on_event = {};
    if (!*has_run) break;
    if (!is_repeated) continue;
    ++repeats;
    for (const std::string ref : {"d", "d@b"})
      REQUIRE((must(read_whole(fixture.at(2, ref))) == content(*source.node, "d@b")));
  }
  CHECK(repeats > 5);
}

TEST_CASE_METHOD(SourceAndTarget, "backup: a promotion does not undo a rollback") {
  must(receive(*target, advance("a", "", "m"), ReceiveMode::kMirror));
  const auto keeps_it = must(target->disks().access.attach("d@a"));
  must(receive(*target, advance("b", "a", "m"), ReceiveMode::kMirror));
  must(target->disks().commands.rollback("d@a"));
  must(target->disks().settings.set("d", {.read_only = false}));
  CHECK(target_is_at("a"));
}

TEST_CASE_METHOD(SourceAndTarget,
                 "backup: a source that is promoted from during a pass can be mirrored to") {
  constexpr uint64_t kWindow = vdiskmap::kMaxExtentBlocks * kBlockSize;
  constexpr uint64_t kWindows = 40;  // More than are defragmented at once.
  blockdev::Disks& disks = source.node->disks();
  must(disks.commands.resize("d", kWindows * kWindow, false));
  for (uint64_t left = source.options.blockdev.scattered_jumps + 1; left > 0; --left) {
    for (uint64_t window = 0; window < kWindows; ++window)
      must(source.disk->write(window * kWindow + left * kBlockSize, random.bytes(kBlockSize)));
  }
  source.disk.reset();
  blockdev::PassReport report;
  const bool is_planned = GENERATE(true, false);
  const auto promote = [&](uint64_t, bool) {
    if (disks.reports.stat("d@a")) return Status();
    if (is_planned) must(disks.settings.set("d", {.read_only = true}));
    return receive(*target, take("a", ""));
  };
  must(blockdev::Defragmenter(source.node->maps(), source.node->seams(), disks,
                              source.node->budget(), source.options.blockdev.scattered_jumps)
           .run(promote, [] { return Status(); }, report));
  REQUIRE(report.defragmented > 0);
  must(disks.settings.set("d", {.read_only = true}));

  must(target->disks().snapshots.take(std::vector<std::string>{"d@b"}));
  const blockdev::Changes back = must(target->disks().access.changes("d@a", "d@b"));
  CHECK(disks.receiver.receive("d", back.delta, ReceiveMode::kMirror));
}

TEST_CASE_METHOD(SourceAndTarget,
                 "backup: mirroring back does not overwrite what only a third store has") {
  must(receive(*target, advance("a", "", "m"), ReceiveMode::kMirror));
  must(receive(*target, advance("b", "a", "other"), ReceiveMode::kMirror));
  CHECK(receive(*target, advance("c", "a", "m"), ReceiveMode::kMirror).is(Code::kRefused));
  CHECK(target_is_at("b"));
}

}  // namespace
}  // namespace vdisk::test
