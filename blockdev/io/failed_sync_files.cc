#include "blockdev/io/failed_sync_files.h"

#include <algorithm>
#include <array>

#include "base/checksum.h"

namespace vdisk::blockdev {
namespace {

constexpr std::string_view kNotePrefix = "vdisk-failed-sync";

}  // namespace

FailedSyncFiles::FailedSyncFiles(FileSystem& files, vdiskmap::GroupMap& groups, StoreId store,
                                 std::vector<std::string> folders)
    : files_(files.share()), groups_(groups), store_(store), folders_(std::move(folders)) {
  for (const std::string& folder : folders_) {
    for (const std::string& name : files_->list(folder).value_or(std::vector<std::string>()))
      load(name);
  }
}

// A folder may be shared with other stores and users. The checksum tells this store's notes from
// theirs, and does not show its id.
std::string FailedSyncFiles::name_of(const Note& note) const {
  const uint64_t state = 2 * static_cast<uint64_t>(note.outcome) + (note.is_reported ? 1 : 0);
  std::string name(kNotePrefix);
  for (const uint64_t field : {note.disk.value, note.group.value, note.end.value, state})
    name += "-" + format_id(field);
  return name + "-" + format_id(checksum(name, store_.value));
}

void FailedSyncFiles::load(const std::string& name) {
  constexpr size_t kFieldSize = 17;
  std::array<uint64_t, 4> fields{};
  if (name.size() != kNotePrefix.size() + (fields.size() + 1) * kFieldSize) return;
  for (size_t i = 0; i < fields.size(); ++i)
    fields[i] = parse_id(name.substr(kNotePrefix.size() + i * kFieldSize + 1, kFieldSize - 1));
  const auto [disk, group, end, state] = fields;
  if (state / 2 > static_cast<uint64_t>(Outcome::kLost)) return;
  const Note note{{disk}, {group}, {end}, static_cast<Outcome>(state / 2), state % 2 == 1};
  const MutexLock lock(mutex_);
  if (name_of(note) == name && std::ranges::count(notes_, note) == 0) notes_.push_back(note);
}

bool FailedSyncFiles::add_locked(const Note& note) {
  if (const MutexLock lock(mutex_); std::ranges::count(notes_, note) == 0) notes_.push_back(note);
  bool is_written = true;
  for (const std::string& folder : folders_) {
    const Status made = files_->make_empty_file(folder + "/" + name_of(note));
    // The sync may fail. The note then still outlives the process, though not a power cut.
    if (made) best_effort(files_->sync_folder(folder));
    if (!made && is_shortage(made.error())) is_written = false;
  }
  if (!is_written) has_delayed_ = true;
  return is_written;
}

void FailedSyncFiles::write_delayed() {
  if (!has_delayed_) return;
  const MutexLock lock(writing_);
  has_delayed_ = false;
  for (const Note& note : notes()) add_locked(note);
  if (has_delayed_) return;
  for (const Note& old : std::exchange(replaced_, {})) {
    if (std::ranges::count(notes(), old) == 0) remove_locked(old);
  }
}

void FailedSyncFiles::remove_locked(const Note& note) {
  // A note that stays behind costs a client one more error.
  for (const std::string& folder : folders_) {
    if (files_->remove(folder + "/" + name_of(note))) best_effort(files_->sync_folder(folder));
  }
  const MutexLock lock(mutex_);
  std::erase(notes_, note);
}

void FailedSyncFiles::replace_locked(const Note& old, const Note& note) {
  if (note == old) return;
  if (add_locked(note)) return remove_locked(old);
  replaced_.push_back(old);
  const MutexLock lock(mutex_);
  std::erase(notes_, old);
}

template <typename Predicate>
std::vector<FailedSyncFiles::Note> FailedSyncFiles::find(const Predicate& matches) {
  const MutexLock lock(mutex_);
  std::vector<Note> found;
  std::ranges::copy_if(notes_, std::back_inserter(found), matches);
  return found;
}

void FailedSyncFiles::note(vdiskmap::DiskId disk, GroupId group, RecordNo end) {
  const MutexLock lock(writing_);
  add_locked({disk, group, end});
}

void FailedSyncFiles::withdraw(GroupId group) {
  const MutexLock lock(writing_);
  for (const Note& note : find([&](const Note& one) { return one.group == group; }))
    remove_locked(note);
}

void FailedSyncFiles::note_reported(vdiskmap::DiskId disk) {
  const MutexLock lock(writing_);
  for (const Note& old : find([&](const Note& one) { return one.disk == disk; }))
    replace_locked(old, {disk, old.group, old.end, old.outcome, true});
}

void FailedSyncFiles::forget(vdiskmap::DiskId disk) {
  const MutexLock lock(writing_);
  for (const Note& note : find([&](const Note& one) { return one.disk == disk; }))
    remove_locked(note);
}

void FailedSyncFiles::forget_reported(vdiskmap::DiskId disk) {
  if (is_stopping_) return;
  const MutexLock lock(writing_);
  const auto is_reported = [&](const Note& one) { return one.disk == disk && one.is_reported; };
  for (const Note& note : find(is_reported)) remove_locked(note);
}

void FailedSyncFiles::forget_intact(vdiskmap::DiskId disk) {
  const MutexLock lock(writing_);
  const auto is_intact = [&](const Note& one) {
    return one.disk == disk && one.outcome == Outcome::kIntact;
  };
  for (const Note& note : find(is_intact)) remove_locked(note);
}

// The outcome is stored, since gc may remove the group once the disk has been checkpointed.
Result<FailedSyncs::Outcome> FailedSyncFiles::assess(vdiskmap::DiskId disk) {
  if (!list().contains(disk)) return Outcome::kNone;
  const MutexLock lock(writing_);
  Outcome worst = Outcome::kNone;
  for (const Note& old : find([&](const Note& one) { return one.disk == disk; })) {
    Note note = old;
    if (note.outcome == Outcome::kUnknown) {
      const auto group = groups_.get(note.group);
      if (!group && !group.is(Code::kNotFound)) return Failure(group.error());
      const uint64_t kept = group ? group->sealed_at.value_or(0) : 0;
      note.outcome = kept >= note.end.value ? Outcome::kIntact : Outcome::kLost;
    }
    if (note.outcome == Outcome::kIntact && note.is_reported) {
      remove_locked(old);
      continue;
    }
    replace_locked(old, note);
    worst = std::max(worst, note.outcome);
  }
  return worst;
}

std::map<vdiskmap::DiskId, FailedSyncs::Outcome> FailedSyncFiles::list() {
  const MutexLock lock(mutex_);
  std::map<vdiskmap::DiskId, Outcome> disks;
  for (const Note& note : notes_) disks[note.disk] = std::max(disks[note.disk], note.outcome);
  return disks;
}

std::vector<FailedSyncFiles::Note> FailedSyncFiles::notes() {
  const MutexLock lock(mutex_);
  return notes_;
}

}  // namespace vdisk::blockdev
