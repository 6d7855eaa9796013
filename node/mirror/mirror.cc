#include "node/mirror/mirror.h"

#include <algorithm>
#include <array>
#include <set>

#include "base/clock.h"
#include "base/text.h"
#include "node/backup/series.h"
#include "vdiskmap/names.h"

namespace vdisk::node {
namespace {

using blockdev::Info;
using vdiskmap::Ref;

const Info* find_snapshot(const Info& disk, vdiskmap::SnapshotId id) {
  const auto found =
      std::ranges::find(disk.snapshots, id, [](const Info& one) { return one.lineage.id; });
  return found == disk.snapshots.end() ? nullptr : &*found;
}

// Finds the latest of the copy's snapshots that the source has too, and returns the source's entry
// for it. Snapshots are matched by id, since a name can be reused.
Result<const Info*> find_common_snapshot(const Info& source, const Info& copy) {
  for (auto snapshot = copy.snapshots.rbegin(); snapshot != copy.snapshots.rend(); ++snapshot) {
    if (const Info* const found = find_snapshot(source, snapshot->lineage.id)) return found;
  }
  return fail(
      Code::kRefused,
      "the two disks named {} have no snapshot in common; check that this is the right store, "
      "or to start afresh, rename the copy",
      quote(source.name));
}

// Returns a snapshot name in `series`, made from the present time, that none of `disks` has yet.
std::string new_snapshot_name(const std::string& series, std::span<const Info> disks) {
  const std::string plain = name_in_series(series, Clock::system().unix_seconds());
  std::set<std::string> taken;
  for (const Info& disk : disks) {
    for (const Info& snapshot : disk.snapshots) taken.insert(snapshot.id.snapshot);
  }
  std::string name = plain;
  for (int count = 2; taken.contains(name); ++count) name = fmt::format("{}.{}", plain, count);
  return name;
}

// Updates the copy of one disk.
class DiskUpdate {
 public:
  DiskUpdate(Control& store, const MirrorPeer& target, std::string series, std::string disk)
      : store_(store), target_(target), series_(std::move(series)), disk_(std::move(disk)) {}

  const std::string& disk() const { return disk_; }

  // Finds the base: the snapshot from which the next changes are sent. If an earlier update took a
  // snapshot and failed to send it, this sends that one first, so that repeated failures do not
  // pile up snapshots. `copy` is null if the target has no such disk yet.
  Status catch_up(const Info& source, const Info* copy) {
    if (source.settings.read_only)
      return fail(Code::kRefused,
                  "it is read-only, as a copy is; mirror its source, or set readonly=off");
    if (copy != nullptr && !copy->settings.read_only) {
      return fail(
          Code::kRefused,
          "the target's disk is writable, so it is promoted or another disk; if it is the "
          "one in use, stop this mirror; only if it is to be the copy, set readonly=on there");
    }
    const Info* const base =
        copy != nullptr ? VDISK_TRY(find_common_snapshot(source, *copy)) : nullptr;
    if (base != nullptr) base_ = base->name;
    for (auto unsent = source.snapshots.rbegin();
         unsent != source.snapshots.rend() && &*unsent != base; ++unsent) {
      if (unsent->lineage.series == series_ && !unsent->lineage.is_copied)
        return send(unsent->name);
    }
    return {};
  }

  // Sends the changes from the base to the snapshot `ref`, which becomes the new base. It then
  // deletes this mirror's earlier snapshots at the source, unless they are attached.
  Status send(const std::string& ref) {
    VDISK_TRY(target_.receive(disk_,
                              [&](const ByteSink& sink) { return store_.send(base_, ref, sink); }));
    base_ = ref;
    VDISK_TRY(store_.mark_copied(ref));
    const Info source = VDISK_TRY(store_.info(disk_));
    const auto sent = std::ranges::find(source.snapshots, ref, &Info::name);
    for (auto old = source.snapshots.begin(); sent != source.snapshots.end() && old != sent;
         ++old) {
      if (old->lineage.series == series_ && old->attachments == 0)
        best_effort(store_.remove(old->name, false));  // The next update tries again.
    }
    return {};
  }

 private:
  Control& store_;
  const MirrorPeer& target_;
  const std::string series_;
  const std::string disk_;
  std::string base_;
};

Result<Info> probe_one(const MirrorPeer& source, const std::string& disk) {
  auto found = VDISK_TRY(source.probe({disk}));
  if (found.size() == 1) return std::move(found.front());
  return fail(Code::kNotFound, "the source has no disk {}; if it is lost, give --force instead",
              quote(disk));
}

// One attempt at a promotion: takes a final snapshot at the source, and receives it, which makes
// the copy writable. `last` carries that snapshot's name from one attempt to the next, so that a
// retry need not take another. It is empty at first.
Status fetch_final_snapshot(Control& store, const MirrorPeer& source, const std::string& disk,
                            std::string& last) {
  const std::array sides{VDISK_TRY(probe_one(source, disk)), VDISK_TRY(store.info(disk))};
  const std::string base =
      Ref{disk, VDISK_TRY(find_common_snapshot(sides[0], sides[1]))->id.snapshot}.text();
  if (last.empty() || last == base) {
    const std::string fresh = Ref{disk, new_snapshot_name("promoted", sides)}.text();
    VDISK_TRY(source.snapshot(fresh));
    if (const auto here = store.stat(fresh); !here.is(Code::kNotFound)) {
      if (!here) return Failure(here.error());
      best_effort(store.remove(fresh, false));
      return fail(Code::kInvalid, "--from reaches this very store; make it reach the source's");
    }
    last = fresh;
  }
  // Once the stream has been received, the copy is promoted, even if the sender fails after that.
  bool was_received = false;
  Status fetched = source.send(base, last, [&](const ByteSource& stream) {
    Status received = store.receive(disk, blockdev::ReceiveMode::kPromotion, stream);
    was_received = received.has_value();
    return received;
  });
  return was_received ? Status() : fetched;
}

}  // namespace

Result<std::map<std::string, Error>> update_copies(Control& store, const MirrorPeer& target,
                                                   const std::string& mirror,
                                                   const std::vector<std::string>& disks) {
  const std::string series = series_of_mirror(mirror);
  const std::vector<Info> copies = VDISK_TRY(target.probe(disks));
  std::vector<Info> known = copies;
  std::map<std::string, Error> failures;
  std::vector<DiskUpdate> updates;
  for (const std::string& disk : disks) {
    const auto source = store.info(disk);
    const auto copy = std::ranges::find(copies, disk, &Info::name);
    DiskUpdate update(store, target, series, disk);
    const Status ready = source ? update.catch_up(*source, copy != copies.end() ? &*copy : nullptr)
                                : Failure(source.error());
    if (!ready) {
      failures.emplace(disk, ready.error());
      continue;
    }
    known.push_back(*source);
    updates.push_back(std::move(update));
  }
  if (updates.empty()) return failures;

  const std::string name = new_snapshot_name(series, known);
  std::vector<std::string> refs;
  refs.reserve(updates.size());
  for (const DiskUpdate& update : updates) refs.push_back(Ref{update.disk(), name}.text());
  VDISK_TRY(store.snapshot(refs, series));
  for (size_t i = 0; i < updates.size(); ++i) {
    if (const Status sent = updates[i].send(refs[i]); !sent)
      failures.emplace(updates[i].disk(), sent.error());
  }
  return failures;
}

Status promote_copy(Control& store, const MirrorPeer& source, const std::string& disk) {
  const Info copy = VDISK_TRY(store.info(disk));
  if (copy.attachments > 0)
    return fail(Code::kBusy, "{} is attached; stop what is using it, then try again", quote(disk));
  VDISK_TRY(find_common_snapshot(VDISK_TRY(probe_one(source, disk)), copy));
  VDISK_TRY(source.make_read_only(disk));
  // An update that is still under way may replace the base meanwhile, which is why this retries. No
  // new update can start, since the source is now read-only.
  Status fetched;
  std::string last;
  for (int tries = 3; tries > 0; --tries) {
    fetched = fetch_final_snapshot(store, source, disk, last);
    if (fetched || fetched.is(Code::kInvalid)) return fetched;
    if (const auto now = store.stat(disk); !now || !now->settings.read_only) {
      return fail(
          fetched.error().code,
          "{}; the copy may be promoted all the same: see 'vdisk info {}' before anything else",
          fetched.error().message, disk);
    }
  }
  return fail(fetched.error().code,
              "{}; the source is now read-only: promote again, or set readonly=off there",
              fetched.error().message);
}

}  // namespace vdisk::node
