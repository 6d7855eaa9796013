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

// The source's entry for the copy's latest snapshot that it also has.
Result<const Info*> find_common(const Info& source, const Info& copy) {
  for (auto snapshot = copy.snapshots.rbegin(); snapshot != copy.snapshots.rend(); ++snapshot) {
    if (const Info* const found = find_snapshot(source, snapshot->lineage.id)) return found;
  }
  return fail(
      Code::kRefused,
      "the two disks named {} have no snapshot in common; check that this is the right store, "
      "or to start afresh, rename the copy",
      quote(source.name));
}

// None of the disks has it.
std::string new_snapshot_name(const std::string& series, std::span<const Info> disks) {
  const std::string plain = name_in_series(series, SystemClock().unix_seconds());
  std::set<std::string> taken;
  for (const Info& disk : disks) {
    for (const Info& snapshot : disk.snapshots) taken.insert(snapshot.id.snapshot);
  }
  std::string name = plain;
  for (int count = 2; taken.contains(name); ++count) name = fmt::format("{}.{}", plain, count);
  return name;
}

// One disk's part in an update.
class Update {
 public:
  Update(Control& store, const OtherStore& target, std::string series, std::string disk)
      : store_(store), target_(target), series_(std::move(series)), disk_(std::move(disk)) {}

  const std::string& disk() const { return disk_; }

  // Finds the base, and first sends the snapshot that an earlier update left unsent, so that
  // failures do not pile them up.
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
    const Info* const base = copy != nullptr ? VDISK_TRY(find_common(source, *copy)) : nullptr;
    if (base != nullptr) base_ = base->name;
    for (auto left = source.snapshots.rbegin(); left != source.snapshots.rend() && &*left != base;
         ++left) {
      if (left->lineage.series == series_ && !left->lineage.is_copied) return send(left->name);
    }
    return {};
  }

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
        best_effort(store_.remove(old->name, false));  // Or else the next update does.
    }
    return {};
  }

 private:
  Control& store_;
  const OtherStore& target_;
  const std::string series_;
  const std::string disk_;
  std::string base_;
};

Result<Info> probe_one(const OtherStore& source, const std::string& disk) {
  auto found = VDISK_TRY(source.probe({disk}));
  if (found.size() == 1) return std::move(found.front());
  return fail(Code::kNotFound, "the source has no disk {}; if it is lost, give --force instead",
              quote(disk));
}

// `last` is the snapshot of an earlier try, if there was one.
Status fetch_last(Control& store, const OtherStore& source, const std::string& disk,
                  std::string& last) {
  const std::array sides{VDISK_TRY(probe_one(source, disk)), VDISK_TRY(store.info(disk))};
  const std::string base =
      Ref{disk, VDISK_TRY(find_common(sides[0], sides[1]))->id.snapshot}.text();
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
  bool has_landed = false;  // Whatever becomes of the command after that.
  Status fetched = source.send(base, last, [&](const ByteSource& stream) {
    Status received = store.receive(disk, blockdev::ReceiveMode::kPromotion, stream);
    has_landed = received.has_value();
    return received;
  });
  return has_landed ? Status() : fetched;
}

}  // namespace

Result<std::map<std::string, Error>> update_copies(Control& store, const OtherStore& target,
                                                   const std::string& mirror,
                                                   const std::vector<std::string>& disks) {
  const std::string series = series_of_mirror(mirror);
  const std::vector<Info> copies = VDISK_TRY(target.probe(disks));
  std::vector<Info> known = copies;
  std::map<std::string, Error> failures;
  std::vector<Update> updates;
  for (const std::string& disk : disks) {
    const auto source = store.info(disk);
    const auto copy = std::ranges::find(copies, disk, &Info::name);
    Update update(store, target, series, disk);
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
  for (const Update& update : updates) refs.push_back(Ref{update.disk(), name}.text());
  VDISK_TRY(store.snapshot(refs, series));
  for (size_t i = 0; i < updates.size(); ++i) {
    if (const Status sent = updates[i].send(refs[i]); !sent)
      failures.emplace(updates[i].disk(), sent.error());
  }
  return failures;
}

Status take_over(Control& store, const OtherStore& source, const std::string& disk) {
  const Info copy = VDISK_TRY(store.info(disk));
  if (copy.attachments > 0)
    return fail(Code::kBusy, "{} is attached; stop what is using it, then try again", quote(disk));
  VDISK_TRY(find_common(VDISK_TRY(probe_one(source, disk)), copy));
  VDISK_TRY(source.make_read_only(disk));
  // An update that is still under way may replace the base meanwhile. None starts from now on.
  Status fetched;
  std::string last;
  for (int tries = 3; tries > 0; --tries) {
    fetched = fetch_last(store, source, disk, last);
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
