#include "metastore/cluster/replicated_store.h"

#include <algorithm>

#include "base/clock.h"
#include "base/ids.h"
#include "metastore/cluster/coordinator.h"
#include "metastore/cluster/doubt_window.h"
#include "metastore/cluster/merged_scan.h"
#include "metastore/cluster/observe.h"

namespace vdisk::metastore {
namespace {

using namespace std::chrono_literals;
using frsm::Reply;
using frsm::ReplyCode;

// Collects the replies to one call's operations.
class Replies {
 public:
  explicit Replies(size_t count) : replies_(count), missing_(count) {}

  frsm::Requester::Done slot(size_t index) {
    return [this, index](Reply reply) {
      replies_[index] = std::move(reply);
      const MutexLock lock(mutex_);
      if (--missing_ == 0) complete_.notify_one();
    };
  }

  std::vector<Reply> wait() {
    MutexLock lock(mutex_);
    complete_.wait(lock, [&]() VDISK_REQUIRES(mutex_) { return missing_ == 0; });
    return std::move(replies_);
  }

 private:
  std::vector<Reply> replies_;
  Mutex mutex_;
  CondVar complete_;
  size_t missing_ VDISK_GUARDED_BY(mutex_);
};

class RunningStore final : public ReplicatedStore {
 public:
  RunningStore(const ClusterAccess& access, std::unique_ptr<ReplicaDb> db,
               const frsm::Engine::Start& start, const ReplicaDb::Saved& saved, const Node& node)
      : access_(access),
        self_(start.self.node),
        tuning_(start.tuning),
        other_problems_(node.problems),
        clock_(*node.clock),
        db_(std::move(db)),
        check_(start.self, saved.version, saved.heard,
               db_ ? CopyCheck::State::kChecking : CopyCheck::State::kCurrent),
        coordinator_(access, {start.self, location_of(node.folder), node.is_short_lived, db_.get()},
                     check_, node.log, clock_),
        driver_(start, db_.get(), check_, access.tls, node.log,
                {[this] { coordinator_.wake(); }, [this] { coordinator_.note_commit(); }}, clock_) {
    coordinator_.start(driver_);
  }
  ~RunningStore() override { leave(); }

  std::vector<Result<std::optional<Entry>>> read_batch(std::span<const std::string> keys) override {
    const auto replies = ask(keys.size(), [&](frsm::Requester& requester, size_t i, auto done) {
      if (check_limits({keys[i], {}, {}})) {
        requester.submit(frsm::Read{keys[i]}, std::move(done));
      } else {
        done({});
      }
    });
    std::vector<Result<std::optional<Entry>>> results;
    for (size_t i = 0; i < keys.size(); ++i) {
      if (replies[i].code != ReplyCode::kDone) {
        results.emplace_back(failure_of(replies[i].code));
      } else if (const frsm::StatePtr& state = replies[i].state) {
        results.emplace_back(Entry{keys[i], state->value, state->version});
      } else {
        results.emplace_back(std::nullopt);
      }
    }
    return results;
  }

  std::vector<Result<Version>> apply_batch(std::span<const Mutation> mutations) override {
    const auto began = clock_.since_boot();
    const auto replies =
        ask(mutations.size(), [&](frsm::Requester& requester, size_t i, auto done) {
          if (check_limits(mutations[i])) {
            requester.submit(mutations[i], std::move(done));
          } else {
            done({});
          }
        });
    std::vector<Result<Version>> results;
    for (size_t i = 0; i < mutations.size(); ++i) {
      // A reply with no attempt number is a timeout. It is not from a leader, so the change may
      // still be on its way.
      if (replies[i].code == ReplyCode::kUnknown && replies[i].attempt == 0)
        doubts_.note_doubt(began);
      if (Status allowed = check_limits(mutations[i]); !allowed) {
        results.emplace_back(Failure(std::move(allowed.error())));
      } else if (replies[i].code != ReplyCode::kDone) {
        results.emplace_back(failure_of(replies[i].code));
      } else {
        results.emplace_back(replies[i].version);
      }
    }
    return results;
  }

  Result<std::vector<Entry>> scan(std::string_view prefix, std::string_view after,
                                  size_t limit) override {
    if (prefix.size() > kMaxKeySize) return std::vector<Entry>();
    MergedScan scan(frsm::Span::of(prefix, after.substr(0, kMaxKeySize)), limit, tuning_.ranges);
    for (auto wanted = scan.wanted(); !wanted.empty(); wanted = scan.wanted()) {
      const auto replies = ask(wanted.size(), [&](frsm::Requester& requester, size_t i, auto done) {
        requester.list(wanted[i].first, wanted[i].second, std::move(done));
      });
      for (size_t i = 0; i < wanted.size(); ++i) {
        if (replies[i].code != ReplyCode::kDone) return failure_of(replies[i].code);
        scan.add(wanted[i].first, replies[i].page);
      }
    }
    return scan.take();
  }

  // The other replicas can take a change even if this node's replica has failed.
  Status health() override { return {}; }
  Status reclaim() override { return db_ && driver_.replica_health() ? db_->reclaim() : Status(); }

  bool has_changes_in_doubt() override { return doubts_.has_changes_in_doubt(); }
  bool is_recently_opened() override { return doubts_.is_recently_opened(); }

  // Succeeds once every range is in leader-only mode, in which no stranded accept can be chosen any
  // more. A List of zero keys is answered only in that mode.
  Status settle() override {
    const auto replies =
        ask(tuning_.ranges, [&](frsm::Requester& requester, size_t range, auto done) {
          requester.list(range, {{"", {'\0'}}, 0}, std::move(done));
        });
    const auto is_done = [](const Reply& reply) { return reply.code == ReplyCode::kDone; };
    return std::ranges::all_of(replies, is_done) ? Status() : failure_of(ReplyCode::kNotRun);
  }

  void note_listening() override { check_.note_listening(); }
  void adopt(UniqueFd socket) override { driver_.adopt(std::move(socket)); }

  frsm::Layout layout() override {
    frsm::Layout layout;
    driver_.step([&](frsm::Engine& engine) { layout = engine.layout(); });
    return layout;
  }

  std::pair<frsm::Term, std::vector<Liveness>> liveness() override {
    frsm::Term epoch;
    std::vector<Liveness> all;
    driver_.step([&](frsm::Engine& engine) {
      epoch = engine.layout().epoch;
      for (const frsm::Member& member : engine.layout().members) {
        const auto [silence, incarnation] = engine.silence_of(member.id);
        all.push_back({member, incarnation, silence});
      }
    });
    return {epoch, all};
  }

  void set_holds_data(bool holds) override { coordinator_.set_holds_data(holds); }

  ClusterView view() override {
    for (auto deadline = started_ + 1s;; clock_.sleep(10ms)) {
      if (check_store().is(Code::kUnavailable))
        deadline = std::min<frsm::Duration>(clock_.since_boot() + 1s, started_ + 4s);
      ClusterView seen = observe(access_, self_, driver_, coordinator_, check_, clock_);
      const bool is_known =
          coordinator_.health() && seen.unavailable == 0 && seen.missing().empty();
      if (!is_known && clock_.since_boot() <= deadline) continue;
      const auto add = [&](ClusterProblem::Part part, std::vector<std::string> lines) {
        for (std::string& line : lines) seen.problems.push_back({part, std::move(line)});
      };
      if (db_ && driver_.replica_health()) add(ClusterProblem::Part::kMetadata, db_->problems());
      if (other_problems_) add(ClusterProblem::Part::kNode, other_problems_());
      return seen;
    }
  }

  Status check_store() override { return check_.health(); }

  bool has_quorum() override {
    if (!check_store()) return false;
    bool has = false;
    driver_.step([&](frsm::Engine& engine) {
      const auto is_up = [&](NodeId node) { return engine.silence_of(node).first < tuning_.lease; };
      has = std::ranges::all_of(engine.layout().ranges,
                                [&](const auto& range) { return range.is_quorum(is_up); });
    });
    return has;
  }

  void leave() override {
    if (has_left_.exchange(true)) return;
    driver_.step([](frsm::Engine& engine) { engine.stop_voting(); });
    coordinator_.stop();
  }

  void interrupt() override {
    driver_.step([&](frsm::Engine& engine) {
      interrupted_ = true;
      engine.requester().give_up();
    });
  }

 private:
  // Calls `submit` for each of `count` operations on the engine's thread, and waits for all
  // replies.
  template <typename Submit>
  std::vector<Reply> ask(size_t count, const Submit& submit) {
    if (count == 0) return {};
    Replies replies(count);
    driver_.post([&](frsm::Engine& engine) {
      const bool is_old_copy = check_.state() == CopyCheck::State::kOldCopy;
      // After the last reply ask() returns, and all that this lambda refers to is gone. So the loop
      // keeps its own copy of `count`.
      for (size_t i = 0, end = count; i < end; ++i) {
        if (interrupted_ || is_old_copy) {
          replies.slot(i)({0, 0, ReplyCode::kNotRun, {}, {}, {}});
        } else {
          submit(engine.requester(), i, replies.slot(i));
        }
      }
    });
    return replies.wait();
  }

  Failure failure_of(ReplyCode code) {
    if (code == ReplyCode::kConflict) {
      return fail(Code::kConflict, "the metadata changed meanwhile; try again");
    }
    const Status checked = check_store();
    if (!checked && code != ReplyCode::kUnknown)
      return fail(Code::kUnavailable, "{}", checked.error().message);
    std::string cause =
        checked ? observe(access_, self_, driver_, coordinator_, check_, clock_).missing()
                : checked.error().message;
    if (cause.empty()) cause = "a leader was changing";
    if (code == ReplyCode::kUnknown) {
      return fail(Code::kUnknownOutcome,
                  "the change may or may not have been made, since {}; see 'vdisk status'", cause);
    }
    return fail(Code::kUnavailable,
                "the cluster's metadata is unavailable, since {}; see 'vdisk status'", cause);
  }

  const ClusterAccess access_;
  const NodeId self_;
  const frsm::Tuning tuning_;
  const std::function<std::vector<std::string>()> other_problems_;
  const Clock& clock_;
  const frsm::Duration started_ = clock_.since_boot();
  DoubtWindow doubts_{clock_, tuning_};
  const std::unique_ptr<ReplicaDb> db_;
  CopyCheck check_;
  Coordinator coordinator_;
  Driver driver_;
  std::atomic<bool> has_left_ = false;
  bool interrupted_ = false;  // Only the engine's thread uses it.
};

}  // namespace

Result<std::unique_ptr<ReplicatedStore>> ReplicatedStore::open(FileSystem& files,
                                                               const ClusterAccess& access,
                                                               const Node& node) {
  auto db = VDISK_TRY(ReplicaDb::open(files, node.folder, node.options));
  const ReplicaDb::Saved saved = VDISK_TRY(db->begin_incarnation(node.id));
  frsm::Engine::Start start{
      {node.id, saved.incarnation}, node.tuning, saved.layout, saved.ranges, random_id()};
  start.tuning.ranges = start.layout.ranges.size();
  return std::make_unique<RunningStore>(access, std::move(db), start, saved, node);
}

Result<std::unique_ptr<ReplicatedStore>> ReplicatedStore::open_as_non_member(
    const ClusterAccess& access, const frsm::Tuning& tuning) {
  Registry registry(access, 3s);
  const Registry::Reading found = VDISK_TRY(registry.read());
  const auto& layout = found.layout;
  if (!layout) return registry.no_layout(found);
  frsm::Engine::Start start{
      {{random_id()}, frsm::kNonMemberIncarnation}, tuning, *layout, {}, random_id()};
  start.tuning.ranges = layout->ranges.size();
  return std::make_unique<RunningStore>(access, nullptr, start, ReplicaDb::Saved(),
                                        Node{{}, "", {}, true});
}

}  // namespace vdisk::metastore
