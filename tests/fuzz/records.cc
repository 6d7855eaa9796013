// Fuzzes the decoding of the metastore's values, by reading them through the maps.
#include <google/protobuf/stubs/logging.h>

#include "metastore/key_space.h"
#include "tests/fuzz/parsers.h"
#include "vdiskmap/maps.h"

namespace vdisk::test {
namespace {

using namespace vdiskmap;
using metastore::Entry;

// A fake metastore in format 1, in which every other key has the value that was stored last.
class OneValue final : public metastore::Store {
 public:
  std::vector<Result<std::optional<Entry>>> read_batch(std::span<const std::string> keys) override {
    std::vector<Result<std::optional<Entry>>> found;
    for (const std::string& key : keys) {
      auto& entry = *found.emplace_back(std::optional<Entry>());
      if (value && key != metastore::store_keys::kFormat) entry = Entry{key, *value, {}};
    }
    return found;
  }
  std::vector<Result<metastore::Version>> apply_batch(
      std::span<const metastore::Mutation> mutations) override {
    value = mutations.back().value;
    return {mutations.size(), metastore::Version()};
  }
  Result<std::vector<Entry>> scan(std::string_view prefix, std::string_view after,
                                  size_t /*limit*/) override {
    if (!value || !after.empty()) return std::vector<Entry>();
    return std::vector{Entry{std::string(prefix) + "12345678name", *value, {}}};
  }
  Status health() override { return {}; }
  Status reclaim() override { return {}; }

  std::optional<std::string> value;
};

struct MapsFixture {
  OneValue store;
  Maps maps{store, kMiB};
};

template <typename Write, typename Read>
Parser record(const char* name, Write write, Read read) {
  const auto fixture = std::make_shared<MapsFixture>();
  VDISK_CHECK(write(fixture->maps));
  return {fmt::format("record of {}", name), fixture->store.value.value_or(""),
          [fixture, read](const std::string& bytes) {
            fixture->store.value = bytes;
            return read(fixture->maps);
          }};
}

Parser extents() {
  const Extent sample{{1}, 2, block_range(3, 9), {900, 80}, {{{5}, 1, 20, 4}}, {{6}, {7}}};
  return record(
      "an extent",
      [&](Maps& maps) { return maps.store.apply(ExtentMap::replacement({1}, {sample, {}})); },
      [](Maps& maps) {
        const auto found = maps.extents.fetch({1});
        if (!found) return false;
        size_t duplicated = 0;
        for (const DedupRef& ref : found->extent.dedup_refs) {
          VDISK_CHECK(size_t{ref.source_index} + ref.count <= kMaxExtentBlocks);
          duplicated += ref.count;
        }
        VDISK_CHECK(found->extent.duplicated().count() == duplicated);
        VDISK_CHECK(maps.store.apply(ExtentMap::replacement({1}, *found)));
        const auto again = maps.extents.fetch({1});
        VDISK_CHECK(again && again->extent.stored == found->extent.stored);
        return true;
      });
}

Parser disks() {
  DiskRecord sample;
  sample.content = {kGiB, {{1}, 2}, {3}, {{{4}, {5}}}};
  sample.origin = "a@b";
  sample.settings.schedule = {{std::chrono::seconds(60), 2}};
  return record(
      "a disk", [&](Maps& maps) { return maps.disks.add_nameless(sample); },
      [](Maps& maps) {
        const auto found = maps.disks.get({1});
        if (!found) return false;
        for (const SnapshotRule& rule : found->settings.schedule)
          VDISK_CHECK(rule.every.count() > 0 && rule.keep > 0);
        return true;
      });
}

Parser snapshots() {
  const SnapshotRecord sample{{1}, "s", kGiB, {{2}, 3}, {4}, 5, {{6}, "series", true}};
  return record(
      "a snapshot", [&](Maps& maps) { return maps.snapshots.add({&sample, 1}); },
      [](Maps& maps) { return maps.snapshots.find({1}, "s").has_value(); });
}

Parser group_records() {
  return record(
      "a group", [](Maps& maps) { return maps.groups.add({{{1}, {2}}, {{3}, {4}}}, {5}, true); },
      [](Maps& maps) { return maps.groups.get({1}).has_value(); });
}

}  // namespace

std::vector<Parser> record_parsers() {
  google::protobuf::SetLogHandler(nullptr);  // It complains of each string that is not UTF-8.
  return {extents(), disks(), snapshots(), group_records()};
}

}  // namespace vdisk::test
