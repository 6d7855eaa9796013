// When the metastore has RocksDB drop its dead keys, and when it leaves its tables alone.
#include <rocksdb/perf_context.h>

#include <map>

#include "tests/support/metastore_fixture.h"
#include "tests/support/process.h"

namespace vdisk::test {
namespace {

using metastore::Mutation;

// Creates `count` keys, and returns the mutations that remove them.
std::vector<Mutation> create_keys(metastore::Store& store, char prefix, int first, int count,
                                  size_t size) {
  Random random(first);
  std::vector<Mutation> mutations;
  mutations.reserve(count);
  for (int i = first; i < first + count; ++i)
    mutations.push_back(Mutation::create(fmt::format("{}{:08}", prefix, i), random.bytes(size)));
  const auto versions = store.apply_batch(mutations);
  for (int i = 0; i < count; ++i)
    mutations[i] = Mutation::remove(mutations[i].key, must(versions[i]));
  return mutations;
}

void apply_all(metastore::Store& store, std::span<const Mutation> mutations) {
  for (const auto& result : store.apply_batch(mutations)) must(result);
}

std::map<std::string, uint64_t> tables_in(FileSystem& files) {
  std::map<std::string, uint64_t> tables;
  for (const std::string& name : must(files.list("/meta"))) {
    if (name.ends_with(".sst")) tables[name] = must(files.info("/meta/" + name)).size;
  }
  return tables;
}

TEST_CASE_METHOD(MetastoreFixture,
                 "compaction: reclaim rewrites the tables only if much has changed") {
  const auto removals = create_keys(*store, 'm', 0, 2000, 4000);
  must(store->reclaim());
  const auto before = tables_in(files);
  REQUIRE(!before.empty());
  apply_all(*store, std::span(removals).first(5));
  must(store->reclaim());
  CHECK((tables_in(files) == before));

  apply_all(*store, std::span(removals).subspan(5, 195));
  must(store->reclaim());
  uint64_t bytes = 0;
  for (const auto& [name, size] : tables_in(files)) bytes += size;
  CHECK(bytes < 1800 * 4100);
}

TEST_CASE("compaction: the scans of a queue get rid of its tombstones") {
  SimFileSystem files;
  const auto store =
      must(metastore::open_local_store(files, "/meta", {.create = true, .memtable_bytes = kMiB}));
  // As in any store, the last level has keys on both sides of the queue.
  for (const char prefix : {'m', 'z'}) create_keys(*store, prefix, 0, 50, 4000);
  must(store->reclaim());
  const auto tombstones_in_a_scan = [&] {
    rocksdb::get_perf_context()->Reset();
    REQUIRE(must(store->scan("x", "", 512)).size() == 1);
    return rocksdb::get_perf_context()->internal_delete_skipped_count;
  };
  apply_all(*store, std::span<const Mutation>(create_keys(*store, 'x', 0, 2001, 10)).first(2000));
  REQUIRE(tombstones_in_a_scan() == 2000);
  wait_until("the tombstones have gone", [&] { return tombstones_in_a_scan() == 0; });
}

}  // namespace
}  // namespace vdisk::test
