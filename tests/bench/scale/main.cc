// The helper of scripts/bench-scale. Both commands take a store on one machine that nothing holds.
//   scale_store fill STORE SIZE DISKS FINGERPRINTS
//   scale_store reclaim STORE
// `fill` adds the metadata of DISKS disks that hold SIZE in all, in the format that the store has,
// and FINGERPRINTS entries of dedup's index. `reclaim` only compacts the metadata as gc would.
//
// The disks are disk0, disk1 and so on. Of each hundred, the first is a template and thirty are its
// clones. Every fifth disk, from disk1 on, has the snapshots hour0 to hour23.
#include <algorithm>
#include <atomic>
#include <cstdio>
#include <future>
#include <random>
#include <set>

#include "base/size.h"
#include "metastore/local_store.h"
#include "node/folder/metadata_checks.h"
#include "node/folder/store_folder.h"
#include "tests/bench/scale/stand_in_disk.h"
#include "tests/bench/scale/unsynced_files.h"

namespace vdisk::test {
namespace {

using vdiskmap::BlockNo;
using Extents = std::vector<vdiskmap::ExtentId>;

constexpr uint64_t kFamily = 100;
constexpr int kHours = 24;

bool is_clone(uint64_t disk) { return disk % 10 >= 1 && disk % 10 <= 3; }
bool has_snapshots(uint64_t disk) { return disk % 5 == 1; }

// An hour's writes are a MiB of scattered blocks. Half of them are the same in each hour, so each
// snapshot alone holds at least 512 KiB.
Status write_one_hour(StandInDisk& disk, uint64_t size, std::mt19937_64& random) {
  constexpr uint64_t kHot = vdiskmap::kMaxExtentBlocks / 2;
  const uint64_t blocks = size / kBlockSize;
  std::set<BlockNo> chosen;
  for (uint64_t i = 0; i < kHot; ++i) chosen.insert({i * (blocks / kHot)});
  while (chosen.size() < vdiskmap::kMaxExtentBlocks) chosen.insert({random() % blocks});
  return disk.write(std::vector(chosen.begin(), chosen.end()));
}

// Makes the disks from `first` to `end`, of which the first is the template.
Status add_family(const StandInSite& site, uint64_t first, uint64_t end, uint64_t size,
                  Extents& extents) {
  const auto name_of = [](uint64_t number) { return fmt::format("disk{}", number); };
  std::mt19937_64 random(first);
  vdiskmap::SnapshotRecord image;
  for (uint64_t number = first; number < end; ++number) {
    StandInDisk disk = VDISK_TRY(
        is_clone(number) ? StandInDisk::clone(site, name_of(number), name_of(first), image)
                         : StandInDisk::create(site, name_of(number), size));
    VDISK_TRY(is_clone(number) ? write_one_hour(disk, size, random) : disk.fill());
    if (number == first) image = VDISK_TRY(disk.snapshot("image"));
    for (int hour = 0; has_snapshots(number) && hour < kHours; ++hour) {
      VDISK_TRY(disk.snapshot(fmt::format("hour{}", hour)));
      VDISK_TRY(write_one_hour(disk, size, random));
    }
    VDISK_TRY(disk.finish());
    extents.insert(extents.end(), disk.extents().begin(), disk.extents().end());
  }
  return {};
}

// The fingerprints are spread as real ones are, but are added in order, which is far quicker.
Status add_fingerprints(metastore::Store& store, uint64_t count, const Extents& extents) {
  std::mt19937_64 random(count);
  vdiskmap::Batch batch(store);
  for (uint64_t i = 0; i < count; ++i) {
    const uint64_t step = UINT64_MAX / count;
    const uint64_t fingerprint = i * step + random() % step;
    VDISK_TRY(batch.add(vdiskmap::FingerprintIndex::replacement(
        fingerprint, {}, extents[random() % extents.size()])));
  }
  return batch.flush();
}

Status fill_store(const StandInSite& site, uint64_t total, uint64_t disks, uint64_t fingerprints) {
  uint64_t filled = 0;
  for (uint64_t number = 0; number < disks; ++number) filled += is_clone(number) ? 0 : 1;
  if (filled == 0 || total / filled < 4 * kMiB)
    return fail(Code::kInvalid, "give at least one disk, and 4 MiB for each");
  const uint64_t size = total / filled / kMiB * kMiB;
  if (!VDISK_TRY(site.maps.recounts.list()).empty())
    return fail(Code::kRefused, "give a store that has no data yet");
  VDISK_TRY(site.maps.format.get());

  std::atomic<uint64_t> next = 0;
  const auto add_families = [&]() -> Result<Extents> {
    Extents extents;
    for (uint64_t first = next.fetch_add(kFamily); first < disks; first = next.fetch_add(kFamily))
      VDISK_TRY(add_family(site, first, std::min(disks, first + kFamily), size, extents));
    return extents;
  };
  auto other_thread = std::async(std::launch::async, add_families);
  Extents extents = VDISK_TRY(add_families());
  const Extents others = VDISK_TRY(other_thread.get());
  extents.insert(extents.end(), others.begin(), others.end());

  // Each group has been counted already.
  const auto notes = VDISK_TRY(site.maps.recounts.list());
  VDISK_TRY(site.maps.recounts.remove(notes));
  return add_fingerprints(site.maps.store, fingerprints, extents);
}

Status run(const std::vector<std::string>& words) {
  const bool is_fill = words.size() == 5 && words[0] == "fill";
  if (!is_fill && (words.size() != 2 || words[0] != "reclaim"))
    return fail(Code::kInvalid,
                "usage: scale_store fill STORE SIZE DISKS FINGERPRINTS | reclaim STORE");
  const auto folder = VDISK_TRY(node::StoreFolder::open(words[1], false));
  const auto lock = VDISK_TRY(folder.try_hold());
  UnsyncedFiles files;
  const node::StoreLabel label = VDISK_TRY(node::read_store_label(files, folder.path()));
  metastore::Options options;
  options.marks = VDISK_TRY(node::read_marks(files, folder.path(), label));
  if (is_fill) options.memtable_bytes = 64 * kMiB;
  const auto store = VDISK_TRY(
      metastore::open_local_store(files, folder.path() + "/" + node::kMetadataFolder, options));
  if (is_fill) {
    const node::DriveEntry& first = label.drives.at(0);
    const extentstore::Drive drive(files, folder.path() + "/" + first.folder,
                                   {label.store, label.node, first.id});
    vdiskmap::Maps maps(*store, 16 * kMiB);
    const uint64_t total = VDISK_TRY(parse_size(words[2]));
    VDISK_TRY(
        fill_store({maps, drive, label.node}, total, std::stoul(words[3]), std::stoul(words[4])));
  }
  return store->reclaim();
}

}  // namespace
}  // namespace vdisk::test

int main(int argc, char** argv) {
  try {
    const vdisk::Status status = vdisk::test::run({argv + 1, argv + argc});
    if (status) return 0;
    std::fprintf(stderr, "%s\n", status.error().message.c_str());
  } catch (const std::exception& error) {
    std::fprintf(stderr, "wrong call (%s); see scripts/bench-scale\n", error.what());
  }
  return 1;
}
