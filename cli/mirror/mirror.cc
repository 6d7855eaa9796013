#include "cli/mirror/mirror.h"

#include <algorithm>
#include <array>
#include <set>

#include "base/clock.h"
#include "base/text.h"
#include "node/backup/series.h"
#include "vdiskmap/names.h"

namespace vdisk::cli {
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
  return fail(Code::kRefused,
              "the two disks named {} have no snapshot in common; to start afresh, delete the copy",
              quote(source.name));
}

// None of the disks has it.
std::string new_snapshot_name(const std::string& series, std::span<const Info> disks) {
  const std::string plain = node::name_in_series(series, SystemClock().unix_seconds());
  std::set<std::string> taken;
  for (const Info& disk : disks) {
    for (const Info& snapshot : disk.snapshots) taken.insert(snapshot.id.snapshot);
  }
  std::string name = plain;
  for (int count = 2; taken.contains(name); ++count) name = fmt::format("{}.{}", plain, count);
  return name;
}

// One disk's part in an update.
class Link {
 public:
  Link(node::Control& store, const RemoteStore& target, std::string series, std::string disk)
      : store_(store), target_(target), series_(std::move(series)), disk_(std::move(disk)) {}

  const std::string& disk() const { return disk_; }

  // Finds the base, and first sends the snapshot that an earlier update left unsent, so that
  // failures do not pile them up.
  Status catch_up(const Info& source, const Info* copy) {
    if (source.settings.read_only)
      return fail(Code::kRefused,
                  "it is read-only, so it is a copy itself; mirror it from its source");
    if (copy != nullptr && !copy->settings.read_only) {
      return fail(
          Code::kRefused,
          "the target's disk is writable, so it is promoted or another disk; stop this mirror, "
          "or set readonly=on there");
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
    VDISK_TRY(target_.run_with_input({"receive", disk_, "--mirror"}, [&](const ByteSink& sink) {
      return store_.send(base_, ref, sink);
    }));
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
  node::Control& store_;
  const RemoteStore& target_;
  const std::string series_;
  const std::string disk_;
  std::string base_;
};

Result<Info> probe_one(const RemoteStore& source, const std::string& disk) {
  auto found = VDISK_TRY(source.probe({disk}));
  if (found.size() == 1) return std::move(found.front());
  return fail(Code::kNotFound, "the source has no disk {}; if it is lost, give --force instead",
              quote(disk));
}

Status fetch_last(node::Control& store, const RemoteStore& source, const std::string& disk) {
  const std::array sides{VDISK_TRY(probe_one(source, disk)), VDISK_TRY(store.info(disk))};
  const std::string base =
      Ref{disk, VDISK_TRY(find_common(sides[0], sides[1]))->id.snapshot}.text();
  const std::string last = Ref{disk, new_snapshot_name("promoted", sides)}.text();
  VDISK_TRY(source.run({"snapshot", last}));
  bool has_landed = false;  // Whatever becomes of the command after that.
  Status fetched =
      source.run_with_output({"send", last, "--since", base}, [&](const ByteSource& stream) {
        Status received = store.receive(disk, blockdev::Receipt::kPromotion, stream);
        has_landed = received.has_value();
        return received;
      });
  return has_landed ? Status() : fetched;
}

}  // namespace

Result<std::map<std::string, Error>> update_copies(node::Control& store, const RemoteStore& target,
                                                   const std::string& mirror,
                                                   const std::vector<std::string>& disks) {
  const std::string series = node::series_of_mirror(mirror);
  const std::vector<Info> copies = VDISK_TRY(target.probe(disks));
  std::vector<Info> known = copies;
  std::map<std::string, Error> failures;
  std::vector<Link> links;
  for (const std::string& disk : disks) {
    const auto source = store.info(disk);
    const auto copy = std::ranges::find(copies, disk, &Info::name);
    Link link(store, target, series, disk);
    const Status ready = source ? link.catch_up(*source, copy != copies.end() ? &*copy : nullptr)
                                : Failure(source.error());
    if (!ready) {
      failures.emplace(disk, ready.error());
      continue;
    }
    known.push_back(*source);
    links.push_back(std::move(link));
  }
  if (links.empty()) return failures;

  const std::string name = new_snapshot_name(series, known);
  std::vector<std::string> refs;
  refs.reserve(links.size());
  for (const Link& link : links) refs.push_back(Ref{link.disk(), name}.text());
  VDISK_TRY(store.snapshot(refs, series));
  for (size_t i = 0; i < links.size(); ++i) {
    if (const Status sent = links[i].send(refs[i]); !sent)
      failures.emplace(links[i].disk(), sent.error());
  }
  return failures;
}

Status take_over(node::Control& store, const RemoteStore& source, const std::string& disk) {
  const Info copy = VDISK_TRY(store.info(disk));
  if (copy.attachments > 0)
    return fail(Code::kBusy, "{} is attached; stop what is using it, then try again", quote(disk));
  VDISK_TRY(find_common(VDISK_TRY(probe_one(source, disk)), copy));
  VDISK_TRY(source.run({"set", disk, "readonly=on"}));
  // An update that is still under way may replace the base meanwhile. None starts from now on.
  Status fetched;
  for (int tries = 3; tries > 0; --tries) {
    fetched = fetch_last(store, source, disk);
    if (fetched) return {};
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

}  // namespace vdisk::cli
