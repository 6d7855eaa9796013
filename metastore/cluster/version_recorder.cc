#include "metastore/cluster/version_recorder.h"

#include <sys/stat.h>

#include <fstream>

#include "base/checksum.h"

namespace vdisk::metastore {

using namespace std::chrono_literals;

uint64_t location_of(const std::string& folder) {
  std::string boot;
  std::ifstream("/proc/sys/kernel/random/boot_id") >> boot;
  struct stat status{};
  if (boot.empty() || ::stat(folder.c_str(), &status) != 0) return random_id();
  return checksum(fmt::format("{} {} {}", boot, status.st_dev, status.st_ino));
}

VersionRecorder::VersionRecorder(Registry& registry, CopyCheck& check, ReplicaDb& db,
                                 frsm::Peer self, uint64_t location, const Clock& clock)
    : clock_(clock),
      registry_(registry),
      check_(check),
      db_(db),
      self_(self),
      location_(location) {}

std::string VersionRecorder::evidence_against(const VersionRecord& record,
                                              frsm::Incarnation in_layout) const {
  const bool is_own = record.process == process_;
  if (is_own && written_.is_behind(record.version)) return "it went back in time while it ran";
  if (is_registered_ && (in_layout > self_.incarnation ||
                         (!is_own && record.version.incarnation >= self_.incarnation)))
    return "another process has started with a copy of it";
  if ((!is_own && check_.at_start().is_behind(record.version)) ||
      (!is_registered_ && in_layout > check_.at_start().incarnation))
    return "etcd knows of a later one";
  return "";
}

Status VersionRecorder::follow(const Registry::Reading& found, const frsm::Layout& layout) {
  const auto stored = found.versions.find(self_.node);
  const auto [record, revision] =
      stored == found.versions.end() ? Registry::StoredVersion() : stored->second;
  const frsm::Member* const member = layout.find(self_.node);
  if (member == nullptr) return {};
  if (const std::string evidence = evidence_against(record, member->incarnation); !evidence.empty())
    check_.refuse(evidence);
  if (check_.state() == CopyCheck::State::kOldCopy) return {};
  revision_ = revision;
  if (!is_registered_) return register_self(found, record);

  refill_write_budget(found, layout);
  const bool is_due =
      record.process != process_ || (record.version != check_.version() && writes_left_ > 0);
  const Status written = is_due ? write() : Status();
  can_write_ = written && writes_left_ > 0;
  return written.is(Code::kConflict) ? Status() : written;
}

Status VersionRecorder::register_self(const Registry::Reading& found, const VersionRecord& record) {
  if (const auto own = found.present.find(self_.node);
      own != found.present.end() &&
      (record.location != location_ || record.version.incarnation < own->second.incarnation)) {
    check_.note_delay(
        "etcd says that another process is running this node; if that does not pass in a few "
        "seconds, stop one of the two");
    return {};
  }
  // The other nodes know of later commits than etcd does, so wait for their notices. Nodes of
  // release 0.1.0 send none, so the wait is short.
  const auto is_awaited = [&](const auto& entry) {
    return entry.first != self_.node && !check_.has_answered(entry.first);
  };
  if (!listening_since_ && check_.is_listening()) listening_since_ = clock_.now();
  const bool has_waited = listening_since_ && clock_.now() >= *listening_since_ + 500ms;
  if (!has_waited && std::ranges::any_of(found.present, is_awaited)) return {};

  VDISK_TRY(note_announced());
  const Status written = write();
  if (!written) return written.is(Code::kConflict) ? Status() : written;
  is_registered_ = true;
  check_.pass();
  return {};
}

// A burst of writes is allowed whenever a node comes or goes. After it, the whole cluster gets one
// write a second while a node is away, since the nodes that are left may be too few to remember a
// version. Otherwise it gets one write in ten seconds.
void VersionRecorder::refill_write_budget(const Registry::Reading& found,
                                          const frsm::Layout& layout) {
  constexpr int kBurst = 50;
  const size_t members = layout.members.size();
  if (std::exchange(present_, found.present.size()) != found.present.size()) writes_left_ = kBurst;
  const auto period = members * (found.present.size() < members ? 1s : 10s);
  if (const auto now = clock_.now(); now - refilled_at_ >= period) {
    refilled_at_ = now;
    writes_left_ = std::min(writes_left_ + 1, kBurst);
  }
}

Status VersionRecorder::go_without_etcd(const frsm::Layout& layout, const Error& cause) {
  can_write_ = false;
  if (check_.state() != CopyCheck::State::kChecking) return {};
  const auto is_silent = [&](const frsm::Member& member) {
    return member.id != self_.node && member.state != frsm::MemberState::kLost &&
           !check_.has_answered(member.id);
  };
  const auto has_answered = [&](const frsm::Member& one) { return check_.has_answered(one.id); };
  if (std::ranges::any_of(layout.members, is_silent) ||
      std::ranges::none_of(layout.members, has_answered)) {
    check_.note_delay("that takes etcd or all the other nodes; " + cause.message);
    return {};
  }
  VDISK_TRY(note_announced());
  check_.pass();
  return {};
}

void VersionRecorder::write_last() {
  if (is_registered_ && check_.health() && written_ != check_.version())
    best_effort(write());  // If this fails, the older record is still a lower bound.
}

Status VersionRecorder::note_announced() {
  if (!is_announced_) VDISK_TRY(db_.note_announced(self_.incarnation));
  is_announced_ = true;
  return {};
}

Status VersionRecorder::write() {
  written_ = check_.version();
  writes_left_ = std::max(writes_left_ - 1, 0);
  revision_ = VDISK_TRY(registry_.record(self_.node, revision_, {written_, process_, location_}));
  return {};
}

}  // namespace vdisk::metastore
