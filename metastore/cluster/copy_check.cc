#include "metastore/cluster/copy_check.h"

#include "base/text.h"

namespace vdisk::metastore {

struct CopyCheck::Notice {
  bool is_question = false;  // The receiver should answer with a notice of its own.
  State state = State::kChecking;
  ReplicaVersion at_start;
  ReplicaVersion now;
  ReplicaVersion of_receiver;  // The latest version that the sender knows of the receiver's store.
};

}  // namespace vdisk::metastore

namespace vdisk::inline base {

VDISK_FIELDS(metastore::CopyCheck::Notice, it.is_question, it.state, it.at_start, it.now,
             it.of_receiver);

}  // namespace vdisk::inline base

namespace vdisk::metastore {

Error old_copy_error(std::string_view evidence) {
  return {
      Code::kCorrupt,
      fmt::format("its store is an old copy, since {}; unless the node runs elsewhere, move the "
                  "store aside and use 'vdisk cluster join --replace' on a new one, or if no "
                  "node has a later store, see 'vdisk salvage --help'",
                  evidence)};
}

// A receiver that is still checking has not voted in its present incarnation. So the incarnation
// that the layout has for it is an earlier one, which its store must have reached.
frsm::Frame CopyCheck::notice_for(const frsm::Member& to, frsm::Term epoch, bool is_question,
                                  bool is_receiver_checking) {
  Notice notice{is_question, state_, at_start_, {self_.incarnation, commits_}, {}};
  if (const auto found = heard_.find(to.id); found != heard_.end())
    notice.of_receiver = found->second;
  if (is_receiver_checking)
    notice.of_receiver.incarnation = std::max(notice.of_receiver.incarnation, to.incarnation);
  // No member has the incarnation that the frame is addressed to, so an Outbox never merges it with
  // one of the Engine's frames.
  frsm::Frame frame{{self_.node, {}}, {to.id, frsm::kNonMemberIncarnation}, 0, {}, epoch, {}};
  frame.messages.emplace_back(frsm::Prepare{{0, {1}, 0}, encode_fields(notice), {}, 0});
  return frame;
}

void CopyCheck::remember(NodeId node, const Notice& notice) {
  if (notice.state != State::kCurrent) return;
  ReplicaVersion& known = heard_[node];
  // What an old copy says must not replace the evidence against it.
  if (!(known.incarnation == notice.now.incarnation ? notice.now : notice.at_start)
           .is_behind(known))
    known = notice.now;
}

bool CopyCheck::is_outdated_by(const ReplicaVersion& known) const {
  if (state_ == State::kCurrent && known.incarnation == self_.incarnation)
    return known.commits > commits_;
  return at_start_.is_behind(known);
}

void CopyCheck::receive(const frsm::Frame& frame, const frsm::Layout& layout, frsm::Duration now,
                        std::vector<frsm::Frame>& out) {
  const frsm::Member* const sender = layout.find(frame.from.node);
  if (sender == nullptr || sender->id == self_.node) return;
  const MutexLock lock(mutex_);
  std::optional<Notice> question;
  for (const frsm::Message& message : frame.messages) {
    const auto* const carrier = std::get_if<frsm::Prepare>(&message);
    const auto notice = carrier != nullptr ? decode_fields<Notice>(carrier->key) : std::nullopt;
    if (!notice) continue;
    exchanges_[sender->id] = {{notice->state, frame.layout}, now, notice->of_receiver};
    remember(sender->id, *notice);
    if (notice->is_question) question = notice;
    if (state_ != State::kOldCopy && is_outdated_by(notice->of_receiver)) {
      state_ = State::kOldCopy;
      reason_ = fmt::format("node {} has heard from a later one", quote(sender->name));
    }
  }
  if (question)
    out.push_back(notice_for(*sender, layout.epoch, false, question->state == State::kChecking));
}

void CopyCheck::tick(const frsm::Layout& layout, frsm::Duration now,
                     std::vector<frsm::Frame>& out) {
  const MutexLock lock(mutex_);
  if (now < ask_at_ || layout.find(self_.node) == nullptr) return;
  ask_at_ = now + std::chrono::milliseconds(state_ == State::kChecking ? 40 : 100);
  const auto is_gone = [&](const auto& entry) { return layout.find(entry.first) == nullptr; };
  std::erase_if(heard_, is_gone);
  std::erase_if(exchanges_, is_gone);
  for (const frsm::Member& member : layout.members) {
    const bool knows_all =
        state_ == State::kCurrent &&
        exchanges_[member.id].confirmed == ReplicaVersion{self_.incarnation, commits_};
    if (member.id != self_.node && !knows_all)
      out.push_back(notice_for(member, layout.epoch, true, false));
  }
}

CopyCheck::State CopyCheck::state() {
  const MutexLock lock(mutex_);
  return state_;
}

Status CopyCheck::health() {
  const MutexLock lock(mutex_);
  if (state_ == State::kCurrent) return {};
  if (state_ == State::kOldCopy)
    return fail_in("this node no longer holds metadata", old_copy_error(reason_));
  return fail(Code::kUnavailable,
              "this node does not vote or serve until it knows that its store is the latest: {}",
              reason_);
}

void CopyCheck::note_delay(std::string reason) {
  const MutexLock lock(mutex_);
  if (state_ == State::kChecking) reason_ = std::move(reason);
}

void CopyCheck::pass() {
  const MutexLock lock(mutex_);
  if (state_ != State::kChecking) return;
  state_ = State::kCurrent;
  ask_at_ = {};
}

void CopyCheck::refuse(std::string_view evidence) {
  const MutexLock lock(mutex_);
  if (std::exchange(state_, State::kOldCopy) != State::kOldCopy) reason_ = evidence;
}

ReplicaVersion CopyCheck::version() {
  const MutexLock lock(mutex_);
  return {self_.incarnation, commits_};
}

void CopyCheck::note_commits(uint64_t durable) {
  const MutexLock lock(mutex_);
  commits_ = durable;
}

ReplicaVersions CopyCheck::heard() {
  const MutexLock lock(mutex_);
  return heard_;
}

bool CopyCheck::has_answered(NodeId node) {
  const MutexLock lock(mutex_);
  const auto found = exchanges_.find(node);
  return found != exchanges_.end() && found->second.heard_at;
}

std::optional<CopyCheck::Contact> CopyCheck::contact(NodeId node, frsm::Duration now) {
  const MutexLock lock(mutex_);
  const auto found = exchanges_.find(node);
  if (found == exchanges_.end()) return std::nullopt;
  const Exchange& exchange = found->second;
  if (!exchange.heard_at || now > *exchange.heard_at + std::chrono::seconds(1)) return std::nullopt;
  return exchange.contact;
}

}  // namespace vdisk::metastore
