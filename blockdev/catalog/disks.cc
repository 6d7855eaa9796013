#include "blockdev/catalog/disks.h"

#include <algorithm>
#include <set>

#include "base/ids.h"
#include "base/text.h"
#include "blockdev/catalog/devices.h"

namespace vdisk::blockdev {
namespace {

using vdiskmap::check_name;
using vdiskmap::DiskId;
using vdiskmap::DiskRecord;
using vdiskmap::Ref;
using vdiskmap::SnapshotRecord;

Result<Disk*> open_named(OpenDisks::Lease& lease, const std::string& name) {
  auto disk = lease.disk();
  if (disk) return disk;
  return fail_in(fmt::format("cannot open disk {}", quote(name)), disk.error());
}

Result<std::vector<Ref>> parse_snapshots(std::span<const std::string> texts) {
  constexpr size_t kMost = vdiskmap::SnapshotCatalog::kMaxAtOnce;
  if (texts.empty() || texts.size() > kMost) {
    return fail(Code::kInvalid, "give from 1 to {} snapshots to take at once", kMost);
  }
  std::vector<Ref> refs;
  std::set<std::string_view> seen;
  for (const std::string& text : texts) {
    Ref ref = VDISK_TRY(Ref::parse_snapshot(text));
    if (!seen.insert(text).second) {
      return fail(Code::kInvalid, "{} is given twice; name it once", quote(text));
    }
    refs.push_back(std::move(ref));
  }
  return refs;
}

}  // namespace

Status check_size(uint64_t size) {
  if (size <= vdiskmap::kMaxDiskSize) return {};
  return fail(Code::kInvalid, "{} bytes is too large: a disk has at most {}", size,
              format_size(vdiskmap::kMaxDiskSize));
}

Status check_settings(const vdiskmap::SettingsChange& change) {
  constexpr size_t kMostRules = 8;
  constexpr uint32_t kMostKept = 10000;
  if (change.bandwidth > 0 && change.bandwidth < kBlockSize)
    return fail(Code::kInvalid, "a bandwidth is at least 4K bytes a second; write such as 100M");
  std::set<std::chrono::seconds> periods;
  for (const auto& [every, keep] :
       change.schedule.value_or(std::vector<vdiskmap::SnapshotRule>())) {
    if (every.count() < 1 || every.count() > UINT32_MAX || keep < 1 || keep > kMostKept ||
        !periods.insert(every).second || periods.size() > kMostRules) {
      return fail(Code::kInvalid,
                  "give up to {} different periods, and keep 1 to {} snapshots of each", kMostRules,
                  kMostKept);
    }
  }
  return {};
}

Status Disks::sweep() {
  const std::lock_guard lock(mutex_);
  VDISK_TRY(context_.maps.snapshots.sweep_sets());
  VDISK_TRY(context_.maps.disks.for_each([&](const DiskRecord& disk) {
    const bool is_left =
        disk.name.empty() && disk.owner == context_.node && !open_.is_leased(disk.id);
    return is_left ? discard(disk.id) : Status();
  }));
  return context_.maps.disks.sweep_names();
}

// Does nothing to a disk that has a name, as one may whose naming had an unknown outcome.
Status Disks::discard(DiskId id) {
  if (!VDISK_TRY(context_.maps.disks.keep_nameless(id))) return {};
  VDISK_TRY(context_.maps.snapshots.remove_all(id));
  VDISK_TRY(context_.maps.disks.remove_nameless(id));
  forget_failures(id);
  context_.budget.count_release();
  return {};
}

void Disks::forget_failures(DiskId id) {
  open_.forget_failure(id);
  context_.groups.failed_syncs().forget(id);
}

// Clients reconnect by name, so one whose disk was renamed must not find another in its place.
Status Disks::check_free(const std::string& name, DiskId taker) {
  VDISK_TRY(context_.maps.disks.check_free(name));
  const auto is_known = [&](const Others::Attached& other) {
    return other.known_as == name && other.disk != taker;
  };
  if (!open_.is_known_as(name, taker) &&
      std::ranges::none_of(context_.others.attachments(), is_known))
    return {};
  return fail(
      Code::kBusy,
      "a renamed disk is still attached as {}; stop what is using it, or choose another name",
      quote(name));
}

Result<Disks::Found> Disks::find(const Ref& ref) {
  Found found{VDISK_TRY(context_.maps.disks.find(ref.disk)), {}};
  if (!ref.is_snapshot()) return found;
  auto snapshot = context_.maps.snapshots.find(found.disk.id, ref.snapshot);
  if (snapshot.is(Code::kNotFound)) {
    return fail(Code::kNotFound, "there is no snapshot {}; see 'vdisk info {}'", quote(ref.text()),
                ref.disk);
  }
  found.snapshot = VDISK_TRY(std::move(snapshot));
  return found;
}

Result<Disks::Found> Disks::find_target(const Target& target) {
  if (const auto* text = std::get_if<std::string>(&target)) {
    const Ref ref = VDISK_TRY(Ref::parse(*text));
    return find(ref);
  }
  const auto& id = std::get<ImageId>(target);
  auto disk = context_.maps.disks.get(id.disk);
  if (disk.is(Code::kNotFound) || (disk && disk->name.empty())) {
    return fail(Code::kNotFound, "the disk has been deleted");
  }
  Found found{VDISK_TRY(std::move(disk)), {}};
  if (id.snapshot.empty()) return found;
  found.snapshot = VDISK_TRY(context_.maps.snapshots.find(id.disk, id.snapshot));
  if (found.snapshot->generation == id.generation) return found;
  return fail(Code::kNotFound, "the snapshot has been deleted");
}

// Within the Step that read the root.
Image Disks::pinned(uint64_t size, vdiskmap::MapRoot root, vdiskmap::Generation generation) {
  return {size, root, generation, std::make_shared<Holds::Pin>(context_.holds, Held{root, {}})};
}

Result<Image> Disks::image_of(const Found& found) {
  if (found.snapshot) {
    // Read again, since another node may have deleted it.
    const Holds::Step step(context_.holds);
    const auto snapshot = VDISK_TRY(find_target(ImageId{found.disk.id, found.snapshot->name,
                                                        found.snapshot->generation}))
                              .snapshot;
    return pinned(snapshot->size, snapshot->root, snapshot->generation);
  }
  OpenDisks::Lease lease(open_, found.disk.id);
  return VDISK_TRY(open_named(lease, found.disk.name))->capture();
}

Result<DiskId> Disks::add_nameless(const Image& image, const Found* origin, bool read_only) {
  DiskRecord record;
  record.owner = context_.node;
  record.content.size = image.size;
  record.content.root = image.root;
  record.created = context_.clock.unix_seconds();
  if (origin != nullptr) {
    record.origin = origin->ref().text();
    record.cloned_from = {origin->disk.id, image.generation};
    record.settings = origin->disk.settings;
    record.settings.schedule.clear();
  }
  record.settings.read_only = read_only;
  return context_.maps.disks.add_nameless(record);
}

Status Disks::add(const std::string& name, const Image& image, const Found* origin) {
  const DiskId id = VDISK_TRY(add_nameless(image, origin));
  Status named = context_.maps.disks.set_name(id, "", name);
  if (!named) best_effort(discard(id));  // Or else the next sweep does.
  return named;
}

Status Disks::create(const std::string& name, uint64_t size) {
  VDISK_TRY(check_name(name));
  VDISK_TRY(check_size(size));
  const std::lock_guard lock(mutex_);
  VDISK_TRY(check_free(name));
  return add(name, {size, {}, {}, {}}, nullptr);
}

Status Disks::resize(const std::string& name, uint64_t size, bool allow_shrink) {
  VDISK_TRY(check_name(name));
  VDISK_TRY(check_size(size));
  const std::lock_guard lock(mutex_);
  const DiskRecord record = VDISK_TRY(context_.maps.disks.find(name));
  if (record.settings.read_only)
    return fail(Code::kReadOnly, "disk {} is read-only; set readonly=off to resize it",
                quote(name));
  if (size < record.content.size && !allow_shrink) {
    return fail(Code::kRefused,
                "shrinking disk {} from {} to {} discards the data at its end; add --shrink to do "
                "so",
                quote(name), format_size(record.content.size), format_size(size));
  }
  OpenDisks::Lease lease(open_, record.id);
  VDISK_TRY(VDISK_TRY(open_named(lease, name))->resize(size));
  if (size < record.content.size) context_.budget.count_release();
  return {};
}

Status Disks::rename(const std::string& name, const std::string& new_name) {
  VDISK_TRY(check_name(name));
  VDISK_TRY(check_name(new_name));
  const std::lock_guard lock(mutex_);
  const DiskRecord record = VDISK_TRY(context_.maps.disks.find(name));
  VDISK_TRY(check_free(new_name, record.id));
  return context_.maps.disks.set_name(record.id, name, new_name);
}

Status Disks::snapshot(std::span<const std::string> texts, const std::string& series) {
  if (!series.empty()) VDISK_TRY(check_name(series));
  const auto refs = VDISK_TRY(parse_snapshots(texts));
  const std::lock_guard lock(mutex_);
  std::vector<SnapshotRecord> snapshots;
  std::map<DiskId, std::string> names;
  for (const Ref& ref : refs) {
    const DiskId id = VDISK_TRY(context_.maps.disks.find(ref.disk)).id;
    const auto existing = context_.maps.snapshots.find(id, ref.snapshot);
    if (existing) {
      return fail(Code::kExists,
                  "snapshot {} already exists; choose another name, or delete it first",
                  quote(ref.text()));
    }
    if (!existing.is(Code::kNotFound)) return Failure(existing.error());
    snapshots.push_back(
        {id, ref.snapshot, 0, {}, {}, context_.clock.unix_seconds(), {{random_id()}, series}});
    names.emplace(id, ref.disk);
  }

  std::list<OpenDisks::Lease> leases;
  std::vector<Disk*> disks;
  for (const auto& [id, name] : names) {
    Disk* const disk = VDISK_TRY(open_named(leases.emplace_back(open_, id), name));
    disks.push_back(disk);
  }
  const Others::Scope announced = VDISK_TRY(context_.others.announce());
  const std::vector<Image> images = VDISK_TRY(Disk::capture(disks));
  for (SnapshotRecord& snapshot : snapshots) {
    const Image& image = images[std::distance(names.begin(), names.find(snapshot.disk))];
    snapshot.size = image.size;
    snapshot.root = image.root;
    snapshot.generation = image.generation;
  }
  return context_.maps.snapshots.add(snapshots);
}

Status Disks::clone(const std::string& text, const std::string& name) {
  const Ref ref = VDISK_TRY(Ref::parse(text));
  VDISK_TRY(check_name(name));
  const std::lock_guard lock(mutex_);
  const Found found = VDISK_TRY(find(ref));
  VDISK_TRY(check_free(name));
  const Others::Scope announced = VDISK_TRY(context_.others.announce());
  const Image image = VDISK_TRY(image_of(found));
  return add(name, image, &found);
}

Status Disks::salvage(const std::string& source, const std::string& name) {
  VDISK_TRY(check_name(source));
  VDISK_TRY(check_name(name));
  VDISK_TRY(check_free(name));
  const auto lock = VDISK_TRY(lock_detached({source, ""}, false));
  const Found found = VDISK_TRY(find({source, ""}));
  const DiskId id = found.disk.id;
  const auto opens = OpenDisks::Lease(open_, id).disk();
  if (opens.is(Code::kBusy) || opens.is(Code::kExhausted)) return Failure(opens.error());
  if (opens) {
    return fail(Code::kRefused, "disk {} opens, so it needs no salvage; leave out --salvage",
                quote(source));
  }
  const Others::Scope announced = VDISK_TRY(context_.others.announce());
  const Holds::Step step(context_.holds);
  const auto content = VDISK_TRY(context_.maps.disks.share_root(id));
  return add(name, pinned(content.size, content.root, content.generation), &found);
}

Status Disks::rollback(const std::string& text) {
  const Ref ref = VDISK_TRY(Ref::parse_snapshot(text));
  VDISK_TRY(find(ref));
  const auto lock = VDISK_TRY(lock_detached({ref.disk, ""}, false));
  const Found found = VDISK_TRY(find(ref));
  VDISK_TRY(check_not_held_elsewhere(found.disk));
  const Others::Scope announced = VDISK_TRY(context_.others.announce());
  const Image image = VDISK_TRY(image_of(found));
  VDISK_TRY(context_.maps.disks.reset(found.disk.id, image.size, image.root, found.disk.epoch));
  forget_failures(found.disk.id);
  context_.budget.count_release();
  return {};
}

Status Disks::remove(const std::string& text, bool with_snapshots) {
  const Ref ref = VDISK_TRY(Ref::parse(text));
  if (ref.is_snapshot() && with_snapshots) {
    return fail(Code::kInvalid,
                "--with-snapshots is for a disk, and {} is a snapshot; leave it out", quote(text));
  }
  const auto lock = VDISK_TRY(lock_detached(ref, with_snapshots));
  const DiskId id = VDISK_TRY(find(ref)).disk.id;
  if (ref.is_snapshot()) {
    VDISK_TRY(context_.maps.snapshots.remove(id, ref.snapshot));
    context_.budget.count_release();
    return {};
  }

  if (const size_t count =
          with_snapshots ? 0 : VDISK_TRY(context_.maps.snapshots.list(id)).size()) {
    return fail(Code::kRefused, "disk {} has {} snapshot{}; add --with-snapshots to delete all",
                quote(text), count, count == 1 ? "" : "s");
  }
  VDISK_TRY(context_.maps.disks.clear_name(id, ref.disk, context_.node));
  forget_failures(id);
  best_effort(discard(id));  // Or else the next sweep does.
  return {};
}

Status Disks::remove_snapshot(const SnapshotRecord& snapshot) {
  const ImageId id{snapshot.disk, snapshot.name, snapshot.generation};
  const Ref ref = VDISK_TRY(find_target(id)).ref();
  const auto lock = VDISK_TRY(lock_detached(ref, false));
  if (VDISK_TRY(find_target(id)).disk.name != ref.disk)
    return fail(Code::kConflict, "disk {} has been renamed; try again", quote(ref.disk));
  VDISK_TRY(context_.maps.snapshots.remove(snapshot.disk, snapshot.name, snapshot.lineage.id));
  context_.budget.count_release();
  return {};
}

Status Disks::set(const std::string& name, const vdiskmap::SettingsChange& change) {
  VDISK_TRY(check_name(name));
  VDISK_TRY(check_settings(change));
  const bool turns =
      change.read_only &&
      change.read_only != VDISK_TRY(context_.maps.disks.find(name)).settings.read_only;
  const auto lock = turns ? VDISK_TRY(lock_detached({name, ""}, false)) : std::unique_lock(mutex_);
  const DiskRecord disk = VDISK_TRY(context_.maps.disks.find(name));
  if (turns) VDISK_TRY(check_not_held_elsewhere(disk));
  vdiskmap::SettingsChange made = change;
  if (!turns) made.read_only.reset();
  const auto arrived = turns ? VDISK_TRY(find_arrived(disk)) : std::nullopt;
  if (arrived) {
    const Others::Scope announced = VDISK_TRY(context_.others.announce());
    const Image image = VDISK_TRY(image_of({disk, arrived}));
    VDISK_TRY(context_.maps.disks.reset(disk.id, image.size, image.root, disk.epoch, made));
  } else {
    VDISK_TRY(context_.maps.disks.change_settings(disk.id, made, disk.epoch));
  }
  traffic_.update(disk.id);
  ++settings_changes_;
  context_.budget.count_release();  // So that the passes look again.
  return {};
}

Result<std::unique_ptr<Device>> Disks::attach(const Target& target) {
  const std::lock_guard lock(mutex_);
  const Found found = VDISK_TRY(find_target(target));
  const Client client{open_, found.disk.id, found.ref(), traffic_.lane(found.disk)};
  if (!found.snapshot) return attach_disk(context_, client, found.disk);
  return attach_image(context_, client, VDISK_TRY(image_of(found)));
}

Result<std::unique_ptr<Device>> Disks::attach_still(const std::string& text) {
  const Ref ref = VDISK_TRY(Ref::parse(text));
  const std::lock_guard lock(mutex_);
  const Found found = VDISK_TRY(find(ref));
  const Image image = VDISK_TRY(image_of(found));
  return attach_image(context_, {open_, found.disk.id, ref, nullptr}, image);
}

Status Disks::with_disk(DiskId id, const std::function<Status(Disk&)>& use) {
  std::unique_lock lock(mutex_);
  VDISK_TRY(find_target(ImageId{id, "", {}}));
  OpenDisks::Lease lease(open_, id);
  lock.unlock();
  return use(*VDISK_TRY(lease.disk(Want::kIfAbandoned)));
}

// A disk that cannot be checkpointed keeps its journal, and status tells why.
std::vector<Info> Disks::checkpoint_all(Seal seal) {
  std::vector<Info> broken;
  best_effort(context_.maps.disks.for_each([&](const DiskRecord& record) {
    if (record.name.empty() || record.content.journal.empty()) return Status();
    const Status opened = with_disk(record.id, [](Disk&) { return Status(); });
    if (opened.is(Code::kCorrupt) || opened.is(Code::kIo)) {
      broken.emplace_back(describe({record, {}})).problem = opened.error().message;
    }
    return Status();
  }));
  // gc cannot free an open group, and with many disks those may be all that a full drive holds.
  const bool seals =
      seal == Seal::kYes || context_.groups.room_for(Claim::kData) < Room::kBytesPerLook;
  open_.checkpoint_all(seals);
  context_.others.checkpoint_all(seals);
  return broken;
}

void Disks::maintain() {
  context_.groups.maintain(context_.log);
  open_.for_each([&](DiskId, Disk& disk) {
    if (!disk.health()) return;  // Reported by status.
    if (const Status done = disk.maintain(); !done && !done.is(Code::kUnavailable)) {
      context_.log("a checkpoint failed: " + done.error().message);
    }
  });
}

Status Disks::close_all() {
  context_.groups.failed_syncs().note_stopping();
  Status outcome;
  open_.for_each([&](DiskId, Disk& disk) {
    if (Status closed = disk.close(); !closed) outcome = std::move(closed);
  });
  return outcome;
}

}  // namespace vdisk::blockdev
