#include "tests/support/family_history.h"

#include <algorithm>

#include "tests/support/store_fixture.h"

namespace vdisk::test {
namespace {

constexpr size_t kMostDisks = 7;
constexpr size_t kMostSnapshots = 14;
constexpr size_t kBlocksInRow = 4;
// The first blocks of some rows, in leaves that are near to and far from each other.
constexpr std::array<uint64_t, 5> kRows{0, 1022, 5000, 300'000, 70'000'000};
constexpr size_t kPlaces = kRows.size() * kBlocksInRow;
constexpr uint64_t kFamilyDiskSize = 300 * kGiB;

uint64_t offset_of_place(size_t place) {
  return (kRows.at(place / kBlocksInRow) + place % kBlocksInRow) * kBlockSize;
}

// A block with an even stamp compresses.
std::string block_of_stamp(uint64_t stamp) {
  std::string block =
      stamp % 2 == 0 ? std::string(kBlockSize, '\0') : Random(stamp).bytes(kBlockSize);
  store(block.data(), stamp);
  return block;
}

std::string disk_of(const std::string& ref) { return ref.substr(0, ref.find('@')); }

}  // namespace

Result<FamilyHistory::Content> FamilyHistory::read(blockdev::Device& device) {
  Content content;
  for (size_t place = 0; place < kPlaces; ++place) {
    const std::string block = VDISK_TRY(read_bytes(device, offset_of_place(place), kBlockSize));
    if (block != block_of_stamp(content.emplace_back(load<uint64_t>(block.data()))))
      return fail(Code::kCorrupt, "a block has bytes that were never written");
  }
  return content;
}

std::vector<std::string> FamilyHistory::refs(bool of_snapshots) const {
  std::vector<std::string> found;
  for (const auto& [ref, content] : model_) {
    if ((ref != disk_of(ref)) == of_snapshots) found.push_back(ref);
  }
  return found;
}

// Small stamps come again and again, so dedup finds them.
Status FamilyHistory::change(blockdev::Device& device, Content& content) {
  const size_t first = random_.between(0, kPlaces - 1);
  const size_t end = std::min(kPlaces, first + random_.between(1, 7));
  if (random_.percent(15)) {
    std::fill(&content[first], content.data() + end, 0);
    const uint64_t from = offset_of_place(first);
    VDISK_TRY(device.zero(from, offset_of_place(end - 1) + kBlockSize - from));
    return device.flush();
  }
  const bool is_backwards = random_.percent(30);
  for (size_t i = first; i < end; ++i) {
    const size_t place = is_backwards ? first + end - 1 - i : i;
    content[place] = random_.percent(40) ? random_.between(1, 12) : ++last_number_;
    VDISK_TRY(device.write(offset_of_place(place), block_of_stamp(content[place])));
  }
  return device.flush();
}

// Gives the disk a snapshot, and then receives changes to that.
Status FamilyHistory::receive(blockdev::Disks& disks, const std::string& disk) {
  const std::string base = fmt::format("s{}", ++last_number_);
  const std::string name = fmt::format("s{}", ++last_number_);
  model_[disk + "@" + base] = model_.at(disk);
  VDISK_TRY(disks.snapshots.take(std::vector{disk + "@" + base}));
  const vdiskmap::SnapshotId base_id = VDISK_TRY(disks.reports.stat(disk + "@" + base)).lineage.id;
  const auto draft = VDISK_TRY(disks.receiver.receive(
      disk, {name, kFamilyDiskSize, 0, {last_number_}, "", base, base_id}, {}));
  VDISK_TRY(change(draft->device(), model_.at(disk)));
  model_[disk + "@" + name] = model_.at(disk);
  return draft->publish(kFamilyDiskSize);
}

Status FamilyHistory::remove(blockdev::Disks& disks, const std::string& ref) {
  std::erase_if(
      model_, [&](const auto& entry) { return entry.first == ref || disk_of(entry.first) == ref; });
  return disks.commands.remove(ref, ref == disk_of(ref));
}

Status FamilyHistory::run_pass(blockdev::SpaceManager& space) {
  const uint64_t choice = random_.between(0, 9);
  if (choice < 9) {
    VDISK_TRY(choice < 6 ? space.keep_up(unpaced) : space.tidy(unpaced));
    return {};
  }
  // An audit takes some of its steps, and the history goes on before it takes the rest.
  VDISK_TRY(space.request_audit());
  uint64_t calls_left = random_.between(1, 150);
  Status audited = space.finish_audit([&](uint64_t, bool) -> Status {
    return calls_left-- > 0 ? Status() : fail(Code::kOutOfRange, "paused");
  });
  return audited.is(Code::kOutOfRange) ? Status() : audited;
}

Status FamilyHistory::step(const Site& site) {
  blockdev::Disks& disks = site.disks;
  before_ = model_;
  const auto names = refs(false);
  const auto snapshots = refs(true);
  const uint64_t choice = random_.between(0, 39);
  const std::string name = fmt::format("n{}", ++last_number_);
  doing_ = fmt::format("choice {} for {}", choice, name);
  if (names.empty() || (choice == 0 && names.size() < kMostDisks)) {
    model_[name] = Content(kPlaces);
    return disks.commands.create(name, kFamilyDiskSize);
  }
  const std::string& disk = random_.pick(names);
  const std::string any = random_.pick(model_).first;
  // An export of a disk keeps that disk from being deleted or rolled back, but not from changing.
  if ((choice >= 20 && choice < 32) || snapshots.size() >= kMostSnapshots) VDISK_TRY(end_exports());
  if (choice < 14) return change(*VDISK_TRY(disks.access.attach(disk)), model_.at(disk));
  if (choice < 20 && snapshots.size() < kMostSnapshots) {
    model_[disk + "@" + name] = model_.at(disk);
    return disks.snapshots.take(std::vector{disk + "@" + name});
  }
  if (choice < 23 && !snapshots.empty()) return remove(disks, random_.pick(snapshots));
  if (choice < 25 && !snapshots.empty()) {
    const std::string& snapshot = random_.pick(snapshots);
    model_[disk_of(snapshot)] = model_.at(snapshot);
    return disks.commands.rollback(snapshot);
  }
  if (choice < 29 && names.size() < kMostDisks) {
    model_[name] = model_.at(any);
    return disks.commands.clone(any, name);
  }
  if (choice < 30) return names.size() > 2 ? remove(disks, disk) : Status();
  if (choice < 32) return receive(disks, disk);
  if (choice < 34) {
    auto device = VDISK_TRY(disks.access.attach_frozen(disk));
    exports_.push_back({std::move(device), model_.at(disk)});
    return {};
  }
  return run_pass(site.space);
}

Status FamilyHistory::end_exports() {
  for (const Export& one : std::exchange(exports_, {})) {
    if (VDISK_TRY(read(*one.device)) != one.content)
      return fail(Code::kCorrupt, "an export has changed");
  }
  return {};
}

Status FamilyHistory::check(blockdev::Disks& disks, bool is_in_doubt) {
  if (!is_in_doubt) before_ = model_;
  Model found;
  for (const blockdev::Info& disk : VDISK_TRY(disks.reports.list())) {
    found[disk.name];
    for (const blockdev::Info& snapshot : disk.snapshots) found[snapshot.name];
  }
  for (auto& [ref, content] : found) {
    const auto device = VDISK_TRY(disks.access.attach(ref));
    VDISK_TRY(device->flush());
    content = VDISK_TRY(read(*device));
    for (size_t place = 0; place < kPlaces; ++place) {
      const auto allows = [&](const Model& model) {
        return model.contains(ref) && model.at(ref)[place] == content[place];
      };
      if (!allows(before_) && !allows(model_))
        return fail(Code::kCorrupt, "{} has the wrong block at place {}", ref, place);
    }
  }
  for (const auto& [ref, content] : model_) {
    if (before_.contains(ref) && !found.contains(ref))
      return fail(Code::kCorrupt, "{} is gone", ref);
  }
  before_ = model_ = std::move(found);
  return {};
}

}  // namespace vdisk::test
