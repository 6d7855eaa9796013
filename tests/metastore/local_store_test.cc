// The contract of metastore::Store, tested on one machine's store over a simulated file system.
#include <future>

#include "tests/support/metastore_fixture.h"

namespace vdisk::test {
namespace {

using metastore::Mutation;

TEST_CASE_METHOD(MetastoreFixture, "metastore: every change needs the key's current version") {
  const auto first = must(store->apply(Mutation::create("k", "1")));
  CHECK(store->apply(Mutation::create("k", "x")).is(Code::kConflict));
  const auto second = must(store->apply(Mutation::cas("k", first, "2")));
  CHECK(store->apply(Mutation::cas("k", first, "x")).is(Code::kConflict));
  CHECK(store->apply(Mutation::remove("k", first)).is(Code::kConflict));
  CHECK(present(must(store->read("k"))).value == "2");

  must(store->apply(Mutation::remove("k", second)));
  CHECK(!must(store->read("k")));
  CHECK(store->apply(Mutation::cas("k", second, "x")).is(Code::kConflict));

  store.reset();
  store = must(reopen_metastore(files));
  CHECK(must(store->apply(Mutation::create("k", "3"))).epoch > first.epoch);
  CHECK(store->apply(Mutation::cas("k", first, "x")).is(Code::kConflict));
}

TEST_CASE_METHOD(MetastoreFixture, "metastore: a batch is no transaction") {
  must(store->apply(Mutation::create("b", "old")));
  const std::vector batch{Mutation::create("a", "1"), Mutation::create("b", "2"),
                          Mutation::create("c", std::string(metastore::kMaxValueSize + 1, 'x'))};
  const auto results = store->apply_batch(batch);
  CHECK(results[0].has_value());
  CHECK(results[1].is(Code::kConflict));
  CHECK(results[2].is(Code::kInvalid));
  const auto read = store->read_batch(std::vector<std::string>{"a", "b", "c"});
  CHECK(present(must(read[0])).value == "1");
  CHECK(present(must(read[1])).value == "old");
  CHECK(!must(read[2]));
}

TEST_CASE_METHOD(MetastoreFixture, "metastore: a scan gives one prefix, in order and in pages") {
  std::vector<Mutation> batch{Mutation::create("o", ""), Mutation::create("q", "")};
  for (int i = 0; i < 1300; ++i)
    batch.push_back(Mutation::create(fmt::format("p\xff{:04}", i), ""));
  for (const auto& result : store->apply_batch(batch)) must(result);
  std::vector<std::string> keys;
  must(store->for_each("p\xff", [&](const metastore::Entry& entry) {
    keys.push_back(entry.key);
    return Status();
  }));
  CHECK(keys.size() == 1300);
  CHECK(std::ranges::is_sorted(keys));
  CHECK(must(store->scan("p", keys[5], 1)).at(0).key == keys[6]);
}

TEST_CASE_METHOD(MetastoreFixture, "metastore: racing increments are never lost") {
  must(store->apply(Mutation::create("n", "0")));
  const auto add_200 = [&] {
    for (int done = 0; done < 200;) {
      const auto entry = present(must(store->read("n")));
      const std::string next = std::to_string(std::stoi(entry.value) + 1);
      if (store->apply(Mutation::cas("n", entry.version, next))) ++done;
    }
  };
  std::array<std::future<void>, 4> threads;
  for (auto& thread : threads) thread = std::async(std::launch::async, add_200);
  for (auto& thread : threads) thread.get();
  CHECK(present(must(store->read("n"))).value == "800");
}

TEST_CASE_METHOD(MetastoreFixture, "metastore: a failed sync is an unknown outcome, and sticks") {
  SimFileSystem::Hooks hooks;
  hooks.before_sync = [](const std::string&) { return SyncFate::kFails; };
  files.set_hooks(hooks);
  CHECK(store->apply(Mutation::create("a", "1")).is(Code::kUnknownOutcome));
  files.set_hooks({});
  CHECK(store->apply(Mutation::create("b", "1")).is(Code::kIo));
  CHECK(!store->health());
}

TEST_CASE_METHOD(MetastoreFixture, "metastore: damage to its log is refused, not dropped") {
  for (const char* key : {"a", "b", "c"}) {
    must(store->apply(Mutation::create(key, std::string(1000, 'v'))));
  }
  const auto damaged = files.after_kill();
  const auto names = must(damaged->list("/meta"));
  const std::string log = "/meta/" + *std::ranges::find_if(names, [](const auto& name) {
                            return name.ends_with(".log");
                          });
  const uint64_t offset = GENERATE(10, 1500, 2900);
  flip_byte(*damaged, log, offset);
  CHECK(reopen_metastore(*damaged).is(Code::kCorrupt));

  flip_byte(*damaged, log, offset);
  CHECK(must(must(reopen_metastore(*damaged))->scan("", "", 10)).size() == 3);
}

TEST_CASE_METHOD(MetastoreFixture, "metastore: many short lives leave few files") {
  for (int life = 0; life < 100; ++life) {
    store.reset();
    store = must(reopen_metastore(files));
    if (life < 50) must(store->apply(Mutation::create(std::to_string(life), "")));
  }
  CHECK(must(files.list("/meta")).size() < 25);
}

}  // namespace
}  // namespace vdisk::test
