// Decides what background work an open disk needs, and when it has to be looked at again.
//
// | the disk has            | it is visited | until                                              |
// | a backlog               | every tick    | a checkpoint: see is_checkpoint_due()              |
// | only an open group      | every second  | the group is sealed: see is_time_to_close()        |
// | neither                 | never         | its next write puts it on the Agenda               |
#include "blockdev/io/disk.h"

namespace vdisk::blockdev {

// A writer calls this after it has changed the journal. plan_chore() clears the flag before it
// looks at the journal, so no change is missed.
void Disk::ask_for_visit() {
  if (!is_visit_asked_ && !is_visit_asked_.exchange(true))
    shared_.agenda.add_for_next_tick(record_.disk());
}

Disk::Chore Disk::plan_chore() {
  is_visit_asked_ = false;
  const uint64_t now = shared_.agenda.now();
  const bool is_new_second = now >= visits_.next_second;
  if (is_new_second) visits_.next_second = now + Agenda::kTicksPerSecond;
  const uint64_t position = journal_.position();
  if (std::exchange(visits_.position, position) != position) visits_.written_at = now;
  if (backlog_.records() == 0) visits_.oldest_record_at.reset();
  if (!has_journal()) return Chore::kNone;

  // Status reports a disk that is not healthy.
  const bool is_healthy = health().has_value();
  if (is_healthy && maps_.store.health()) {
    if (is_new_second && (journal_.is_misplaced() || is_time_to_close(now))) return Chore::kClose;
    if (backlog_.records() > 0 && is_checkpoint_due(now)) {
      visits_.oldest_record_at.reset();
      visits_.checkpointed_at = now;
      is_checkpoint_coming_ = true;
      return Chore::kCheckpoint;
    }
  } else if (is_healthy && is_new_second) {
    return Chore::kProbeDrive;
  }
  shared_.agenda.add(record_.disk(),
                     is_healthy && backlog_.records() > 0 ? now + 1 : visits_.next_second);
  return Chore::kNone;
}

// A disk that is never idle is checkpointed now and then all the same. That keeps slow writers from
// filling the shared limit, and lets gc see what they have trimmed.
bool Disk::is_checkpoint_due(uint64_t now) {
  constexpr uint64_t kLongestAge = 60 * Agenda::kTicksPerSecond;
  constexpr uint64_t kLongestAgeOfTrims = 5 * Agenda::kTicksPerSecond;
  constexpr uint64_t kManyTrimmedBlocks = 16 * kMiB / kBlockSize;
  const uint64_t oldest = visits_.oldest_record_at.value_or(now);
  visits_.oldest_record_at = oldest;
  const bool has_trimmed_much = account_.unsettled().trimmed_blocks >= kManyTrimmedBlocks;
  return account_.gc_needs_checkpoint(backlog_.disks()) || backlog_.is_due() ||
         now - std::max(visits_.written_at, visits_.checkpointed_at) >= options_.idle_ticks ||
         now - oldest >= (has_trimmed_much ? kLongestAgeOfTrims : kLongestAge);
}

// Sealing gives back the group's descriptors and the zeroes that were written ahead, and lets gc at
// its garbage. Each small group that is sealed doubles the wait for the next small one, so a guest
// that writes a little now and then soon keeps its group.
bool Disk::is_time_to_close(uint64_t now) {
  constexpr unsigned kMostDoublings = 10;
  const uint64_t idle = now - visits_.written_at;
  if (idle < options_.seal_ticks) return false;
  // An earlier attempt has failed.
  if (visits_.closed_at_position == visits_.position) return true;
  const bool is_small = journal_.open_records() < groups_.local_space().group_records() / 16;
  if (is_small && idle < uint64_t{options_.seal_ticks} << visits_.small_groups) return false;
  visits_.small_groups = is_small ? std::min(visits_.small_groups + 1, kMostDoublings) : 0;
  visits_.closed_at_position = visits_.position;
  return true;
}

Status Disk::do_chore(Chore chore) {
  if (chore == Chore::kClose) return close();
  if (chore == Chore::kProbeDrive) {
    const extentstore::BoundedWait bounded;
    return journal_.probe_drive();
  }
  Status done = checkpoint();
  stop_slowing_writers();
  return done;
}

Status Disk::check_ownership() {
  return maps_.store.health() && health() ? lease_->confirm() : Status();
}

}  // namespace vdisk::blockdev
